"""Whole jobs, from files to results: what `import ionocast` offers, and what the commands call."""
