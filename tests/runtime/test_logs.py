import json
import subprocess
import sys

PROGRAM = """
import logging, sys
from ionocast.config.runtime import LogSettings
from ionocast_cli.logs import start_logging
start_logging("ingest", LogSettings(format=sys.argv[1]))
logging.getLogger("ionocast_workers.x").info("up", extra={"station": "A\\nB\\x1b[2J"})
logging.getLogger("httpx").info("chatter")
"""


def logged(form):
    return subprocess.run([sys.executable, "-c", PROGRAM, form], capture_output=True, text=True, check=True).stderr


def test_an_entry_is_one_line_whatever_a_station_is_called():
    entry = json.loads(logged("auto"))
    assert [entry[key] for key in ("level", "role", "message", "station")] == ["info", "ingest", "up", "A\nB\x1b[2J"]
    assert logged("text").endswith("info    ingest    up station=A\\nB\\x1b[2J\n")
