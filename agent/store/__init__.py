"""What the agent keeps under `state_dir`."""
