"""The `weirwatch` command."""
