"""Closing a season: how it went, what it teaches, and the case for the next one."""
