"""Ionospheric corrections with integrity bounds from a GNSS reference network."""
