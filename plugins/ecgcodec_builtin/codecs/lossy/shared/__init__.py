"""What the lossy codecs have in common."""
