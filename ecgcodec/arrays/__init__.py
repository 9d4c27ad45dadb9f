"""Integer and float arrays as recordings, and back."""
