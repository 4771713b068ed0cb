"""A file for each family of problems: its data, validation, result and verification."""
