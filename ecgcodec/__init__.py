"""Compress electrocardiograms."""
