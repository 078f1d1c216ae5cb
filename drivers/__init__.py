"""Everything that talks to a PLC, a broker or a file."""
