"""Files of other formats as recordings, through the format plugins."""
