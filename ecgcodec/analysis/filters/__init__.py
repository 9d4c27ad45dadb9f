"""Run filter plugins over recordings of any length."""
