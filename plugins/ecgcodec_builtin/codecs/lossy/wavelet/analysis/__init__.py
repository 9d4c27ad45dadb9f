"""What only the encoder does."""
