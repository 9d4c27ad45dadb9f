"""From settings to a plan, and through the `Encoder` to blocks and an envelope."""
