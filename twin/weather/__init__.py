"""Weather records, heat units, samplers and forecasters."""
