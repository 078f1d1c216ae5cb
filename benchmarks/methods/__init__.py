"""A module per paper, each with `results(seeds, data)`: its lines of the table."""
