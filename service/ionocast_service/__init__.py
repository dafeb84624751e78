"""The HTTP and WebSocket API, the NTRIP caster and the dashboard."""
