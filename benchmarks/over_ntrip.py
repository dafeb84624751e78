"""A real network's day sent as RTCM over NTRIP, against the same day read from RINEX."""

import argparse
import tempfile
from pathlib import Path

from tests.support.over_ntrip import scores_both_ways


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("network", nargs="?", default="southamerica-2020-303")
    with tempfile.TemporaryDirectory() as folder:
        rinex, ntrip = scores_both_ways(parser.parse_args().network, Path(folder))
    print(f"{'':<28}{'RINEX':>12}{'NTRIP':>12}{'ratio':>8}   target: 0.95 to 1.05")
    for name, value in rinex.items():
        ratio = f"{ntrip[name] / value:8.3f}" if value else ""
        print(f"{name:<28}{value:12.3f}{ntrip[name]:12.3f}{ratio}")


if __name__ == "__main__":
    main()
