"""IWA's Benchmark Simulation Model no. 1, with probes and a PLC, for `closed_loop.py`."""
