"""Structured logs on standard error: a JSON object, or a line of text, for each entry."""

import json
import logging
import re
import sys
from datetime import UTC, datetime

from ionocast.config.runtime import LogSettings

_STANDARD = {*vars(logging.makeLogRecord({})), "message", "asctime", "color_message"}
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]")


class _Formatter(logging.Formatter):
    def __init__(self, role: str, as_json: bool) -> None:
        super().__init__()
        self._role, self._as_json = role, as_json

    def format(self, record: logging.LogRecord) -> str:
        time = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")
        level, message = record.levelname.lower(), record.getMessage()
        fields = {key: value for key, value in vars(record).items() if key not in _STANDARD}
        trace = self.formatException(record.exc_info) if record.exc_info else ""
        if self._as_json:
            entry = {"time": time, "level": level, "role": self._role, "logger": record.name, "message": message}
            return json.dumps(entry | fields | ({"exception": trace} if trace else {}), default=str)
        line = " ".join([time, f"{level:7} {self._role:9} {message}", *(f"{k}={v}" for k, v in fields.items())])
        # A name from a caster must not start a line of its own, or steer the terminal
        return _CONTROL.sub(lambda found: ascii(found[0])[1:-1], line) + (trace and f"\n{trace}")


def start_logging(role: str, settings: LogSettings) -> None:
    """Send every logger's entries, and Python's warnings, to standard error."""
    as_json = settings.format == "json" or (settings.format == "auto" and not sys.stderr.isatty())
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter(role, as_json))
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.getLogger().setLevel(max(logging.WARNING, logging.getLevelNamesMapping()[settings.level.upper()]))
    for package in ("ionocast", "ionocast_workers", "ionocast_service", "ionocast_cli"):
        logging.getLogger(package).setLevel(settings.level.upper())
    logging.captureWarnings(True)
