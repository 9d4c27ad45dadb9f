"""Scripts that make the weights which ecgcodec ships."""
