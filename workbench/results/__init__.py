"""Results, their tables and their file format."""
