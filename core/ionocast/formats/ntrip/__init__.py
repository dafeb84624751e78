"""Both sides of NTRIP, with no sockets."""
