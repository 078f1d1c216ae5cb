"""The real agent beside a simulated PLC and an embedded broker."""
