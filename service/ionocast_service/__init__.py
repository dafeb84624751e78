"""The HTTP and WebSocket API, the NTRIP caster and the dashboard."""

import ionocast  # noqa: F401  it resolves this package's former names too
