"""Reading files, and writing them without ever losing one."""
