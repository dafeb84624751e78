"""The one HTML page and its static files, which the live dashboard and the reports share."""

import importlib.util
from pathlib import Path
from string import Template

from ionocast.errors import IonocastError
from ionocast.gnss.land import COASTLINES

STATIC = Path(__file__).with_name("static")
# Plotly paints heat maps as images and styles its drawings inline. Neither can run code or reach another host.
BASE_POLICY = "default-src 'none'; img-src data:; style-src 'self' 'unsafe-inline'; base-uri 'none'; form-action 'none'"


def plotly_script() -> Path:
    """The chart library as the plotly package ships it. The package itself is never imported."""
    package = importlib.util.find_spec("plotly")
    if package is None or package.origin is None:
        raise IonocastError("the charts need the plotly package, which is not installed")
    return Path(package.origin).with_name("package_data") / "plotly.min.js"


def static_text(name: str) -> str:
    """The text of a static file."""
    return (COASTLINES if name == COASTLINES.name else STATIC / name).read_text(encoding="utf-8")


def page(kind: str, head: str, scripts: str) -> str:
    """The page of one kind: live, report, comparison or validation."""
    template = Template(Path(__file__).with_name("page.html").read_text(encoding="utf-8"))
    return template.substitute(kind=kind, head=head, scripts=scripts)
