"""Coverage-guided fuzzing of the parsers and decoders. CONTRIBUTING.md says how to run it."""
