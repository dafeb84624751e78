"""Pages that are one file: the dashboard's own scripts, with their data inside."""

import base64
import hashlib
import json
import re
from collections.abc import Mapping
from pathlib import Path

from ionocast.errors import InputError
from ionocast.monitoring.run_report import FORMAT_VERSION, PLOTS_FILE, REPORT_FILE
from ionocast.monitoring.summary import Json, describe
from ionocast.monitoring.tally import Tally
from ionocast.products import Scores
from ionocast_service.dashboard.page import BASE_POLICY, page, plotly_script, static_text

_IMPORT = re.compile(r'^import (\{[^}]*\}) from "\./(\w+)\.js";$', re.MULTILINE)
_EXPORT = re.compile(r"^export ((?:async )?(?:const|function|class) (\w+))", re.MULTILINE)
_NEEDED = {
    REPORT_FILE: {"updates", "integrity", "availability", "stations", "events", "event_counts"},
    PLOTS_FILE: {"scenes", "availability_cells", "integrity_by_station"},
}


def report_page(folder: Path) -> str:
    """The page of the run that `ionocast process` wrote into a folder."""
    content = {
        "title": folder.resolve().name,
        "report": _read(folder / REPORT_FILE),
        "plots": _read(folder / PLOTS_FILE),
        "coastlines": json.loads(static_text("coastlines.json")),
    }
    return _standalone("report", content)


def comparison_page(named: Mapping[str, Scores], title: str = "Comparison") -> str:
    """A page with the integrity figures and plots of each set of scores."""
    compared = [{"name": name, "integrity": describe([Tally.of(scores)])} for name, scores in named.items()]
    return _standalone("comparison", {"title": title, "compared": compared})


def validation_page(figures: Json) -> str:
    """The page of what `ionocast.validate` found."""
    return _standalone("validation", {"figures": figures, "coastlines": json.loads(static_text("coastlines.json"))})


def _read(path: Path) -> Json:
    if not path.is_file():
        raise InputError(f"{path} does not exist: give the folder that `ionocast process --out` wrote")
    try:
        content = json.loads(path.read_bytes(), parse_constant=lambda _: None)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is damaged: {error}") from None
    version = content.get("format_version") if isinstance(content, dict) else None
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(f"{path} has format version {version}; this release reads up to {FORMAT_VERSION}")
    if version is None or not _NEEDED[path.name] <= content.keys():
        raise InputError(f"{path} is not what `ionocast process` writes")
    return dict(content)


def _standalone(kind: str, content: Json) -> str:
    style, library = static_text("style.css"), plotly_script().read_text(encoding="utf-8")
    program = "".join(_linked(kind, {}).values())
    policy = f"{BASE_POLICY}; script-src {_hash(library)} {_hash(program)}"
    data = json.dumps(content, separators=(",", ":")).replace("<", "\\u003c")  # so no name can end the element
    scripts = [
        f'<script id="data" type="application/json">{data}</script>',
        f"<script>{library}</script>",
        f'<script type="module">{program}</script>',
    ]
    head = f'<meta http-equiv="Content-Security-Policy" content="{policy}">\n<style>{style}</style>'
    return page(kind, head, "\n".join(scripts))


def _linked(name: str, modules: dict[str, str]) -> dict[str, str]:
    """Adds a module after those it imports, each as a function, since a page in one file has nothing to import."""
    if name not in modules:
        source = static_text(f"{name}.js")
        for _, imported in _IMPORT.findall(source):
            _linked(imported, modules)
        exported = ", ".join(export for _, export in _EXPORT.findall(source))
        body = _EXPORT.sub(r"\1", _IMPORT.sub(r"const \1 = module_\2;", source))
        modules[name] = f"const module_{name} = (() => {{\n{body}return {{ {exported} }};\n}})();\n"
    return modules


def _hash(source: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(source.encode()).digest()).decode()}'"
