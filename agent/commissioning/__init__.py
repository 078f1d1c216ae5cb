"""From a site file and a server to an agent that can be trusted to run."""
