"""What the lines before a table say."""
