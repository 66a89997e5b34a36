"""The plans that keep a case's limits, and bringing a plan back within them."""
