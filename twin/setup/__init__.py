"""Starting a case from a user's own files, and checking what was understood of it."""
