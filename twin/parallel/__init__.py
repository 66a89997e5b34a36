"""Running work on threads, local processes or a cluster."""
