"""Running plans at many points, each a set of changes to the case or the rules."""
