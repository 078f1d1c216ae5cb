"""Simulated plants, and the PLC and broker that serve them."""
