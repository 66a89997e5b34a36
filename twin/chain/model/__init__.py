"""The operation as plain arrays, and its rules. Both engines call them."""
