"""Time, satellites, signals, geodesy and orbits."""
