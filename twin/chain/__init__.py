"""The SimPy chain: nursery, field, harvest, store and market, and their rules."""
