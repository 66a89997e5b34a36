"""The planners, behind one protocol, and the search for operating rules."""
