"""Running, comparing and questioning plans."""
