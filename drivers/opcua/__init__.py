"""OPC UA: subscriptions, write-back and the agent's own server."""
