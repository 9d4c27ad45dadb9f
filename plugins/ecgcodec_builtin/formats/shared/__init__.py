"""What the formats other than WFDB have in common."""
