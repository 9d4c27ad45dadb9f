"""The catalog, `manifest.sqlite`: what the shards hold, made quick to find. All SQL is here."""
