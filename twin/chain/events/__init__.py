"""The SimPy engine. It decides when things happen; the rules of `model` say what then happens."""
