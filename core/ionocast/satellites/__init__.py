"""Orbit and clock corrections to the broadcast ephemerides, from the reference stations alone."""
