"""The page that `ecgcodec view` serves. Nothing here is public."""
