"""What users describe: cases, their tables, plans and policies."""
