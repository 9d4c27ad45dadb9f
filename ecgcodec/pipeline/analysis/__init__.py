"""Detect, measure and label the beats of whole recordings, a bounded stretch at a time."""
