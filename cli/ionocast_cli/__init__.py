"""The `ionocast` command."""
