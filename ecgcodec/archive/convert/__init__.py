"""Add a source tree to an archive: plan what is missing, and pack it into shards."""
