"""Sparkplug B 3.0: the agent as an edge node, with a device for each source."""
