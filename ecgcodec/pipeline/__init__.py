"""From recordings to blocks and back. Private: `ecgcodec` offers what is public."""
