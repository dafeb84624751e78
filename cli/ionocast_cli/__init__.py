"""The `ionocast` command."""

import ionocast  # noqa: F401  it resolves this package's former names too
