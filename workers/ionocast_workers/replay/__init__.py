"""Recorded or simulated observations, fed to a running service on the data's own time."""
