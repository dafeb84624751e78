"""Lets `python -m ionocast_cli` stand for the `ionocast` command."""

from ionocast_cli.main import main

main()
