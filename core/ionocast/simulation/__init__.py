"""Synthetic observations."""
