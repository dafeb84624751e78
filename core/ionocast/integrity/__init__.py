"""Error bounds, the monitors that guard them, and their statistics."""
