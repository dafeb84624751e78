"""A recorded network through `process`, and as RTCM over NTRIP into `serve`, both scored by an outside receiver."""

import csv
import gzip
import json
import subprocess
import sys
from datetime import datetime

from ionocast.gnss.time import from_calendar
from tests.support.needs import missing, run_ionocast, shared_data
from tests.support.processes import running
from tests.support.redis import RedisServer


def scores_both_ways(name, folder, *, until=None, skip_hours=2.0):
    """The figures from RINEX, and those over NTRIP."""
    network, scorer = shared_data("networks") / name, shared_data().parent / "tools" / "score.py"
    if not scorer.is_file():
        missing(f"{scorer} is absent")
    inputs = network / "obs", "--orbits", network / "orbits", *(("--until", until) if until else ())
    run_ionocast("process", *inputs, "--out", folder / "offline", timeout_s=3600)
    with RedisServer(folder) as redis:
        # At full speed an epoch waits only for stations that have a gap.
        environment = redis.environment | {"IONOCAST_ESTIMATOR__LATENESS_S": "1"}
        with running("replay", *inputs, "--speed", 0, "--caster-port", 0, env=environment) as feed:
            (folder / "mounts.toml").write_text(feed.wait_for_output(r"(?s)\[\[ingest.*# Waiting")[0])
            with running("serve", "--config", folder / "mounts.toml", "--port", 0, env=environment):
                assert feed.process.wait(3600) == 0, feed.output
    days = sorted(redis.settings.data_dir.glob("replayed/*/*/messages.ems"))
    (folder / "messages.ems").write_text("".join(path.read_text() for path in days))

    with gzip.open(network / "truth.csv.gz", "rt") as whole, gzip.open(folder / "truth.csv.gz", "wt", 1) as cut:
        rows, last_gps_s = csv.DictReader(whole), from_calendar(datetime.fromisoformat(until or "9999-01-01"))
        writer = csv.DictWriter(cut, rows.fieldnames)
        writer.writeheader()
        writer.writerows(row for row in rows if float(row["gps_s"]) <= last_gps_s)

    def score(messages):
        command = [sys.executable, scorer, messages, folder / "truth.csv.gz", "--skip-hours", str(skip_hours)]
        return json.loads(subprocess.run(command, capture_output=True, check=True).stdout)

    return score(folder / "offline" / "messages.ems"), score(folder / "messages.ems")
