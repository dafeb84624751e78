"""The outlets that push: the WebSocket and the NTRIP caster."""
