"""History files in, verdict files out."""
