"""Work on threads, none of which outlives a call."""
