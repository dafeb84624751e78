"""The dashboard's English, and its translations."""

import json
import re
from html.parser import HTMLParser

from ionocast_service.dashboard.page import STATIC

_UNTRANSLATED = re.compile(r"ionocast|API|[^A-Za-z]*|\$\w+")


def translations(name):
    """Rows of English, Spanish and Portuguese."""
    return json.loads(re.sub(r",\s*\]", "]", (STATIC / name).read_text("utf-8").partition(" = ")[2].rstrip(";\n")))


def page_english():
    """Every text of the scripts, and of the HTML that a browser with JavaScript shows."""
    found = []
    for path in sorted(STATIC.glob("*.js")):
        source = re.sub(r"(?m)^\s*//.*", "", path.read_text("utf-8"))
        for text in re.findall(r"(?<![\w$}`])t`([^`]*)`", source):
            first, *others = re.split(r"\$\{[^}]*\}", text)
            found.append(first + "".join(f"{{{number}}}{part}" for number, part in enumerate(others)))
    parser = HTMLParser()
    parser.handle_data = lambda data: found.append(" ".join(data.split()))
    parser.handle_starttag = lambda _, attributes: found.append(dict(attributes).get("aria-label", ""))
    parser.feed(re.sub(r"(?s)<noscript>.*</noscript>", "", STATIC.with_name("page.html").read_text("utf-8")))
    return [text for text in dict.fromkeys(found) if not _UNTRANSLATED.fullmatch(text)]
