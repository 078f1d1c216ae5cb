"""Each tag against its own past."""
