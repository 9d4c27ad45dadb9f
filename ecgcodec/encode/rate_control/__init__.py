"""The search for the smallest block that keeps a bound, with any codec."""
