"""Plans of areas: a standing crop is cut in parts, as a linear programme directs."""
