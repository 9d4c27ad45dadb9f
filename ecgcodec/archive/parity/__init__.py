"""Parity for shards, in PAR2 2.0 files that `par2` can use too (spec/archive.md, "Parity")."""
