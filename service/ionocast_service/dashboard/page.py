"""The one HTML page and its static files, which the live dashboard and the reports share."""

from pathlib import Path
from string import Template

STATIC = Path(__file__).with_name("static")
LIBRARIES = "vendor/d3/d3.min.js", "vendor/plot/plot.umd.min.js", "vendor/topojson-client/topojson-client.min.js"
# Images are the colour ramps, which the chart library paints in the browser
BASE_POLICY = "default-src 'none'; img-src data:; base-uri 'none'; form-action 'none'"


def static_text(name: str) -> str:
    """The text of a static file."""
    return (STATIC / name).read_text(encoding="utf-8")


def page(kind: str, head: str, scripts: str) -> str:
    """The page of one kind: live, report or comparison."""
    template = Template(Path(__file__).with_name("page.html").read_text(encoding="utf-8"))
    return template.substitute(kind=kind, head=head, scripts=scripts)
