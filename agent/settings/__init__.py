"""The site file: its schema, and reading and writing it."""
