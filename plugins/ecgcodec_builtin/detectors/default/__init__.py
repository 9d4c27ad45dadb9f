"""The default beat detector."""
