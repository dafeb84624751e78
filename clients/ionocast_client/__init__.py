"""A typed client that keeps the current grid and corrects rays locally."""
