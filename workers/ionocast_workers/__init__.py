"""The long-running roles: ingest, estimator and replay."""

import ionocast  # noqa: F401  it resolves this package's former names too
