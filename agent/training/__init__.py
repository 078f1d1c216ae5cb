"""From history to a site file and trained models."""
