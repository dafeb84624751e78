import re

import pytest

from tests.support.needs import ROOT
from tests.support.page_text import page_english, translations


def test_just_the_page_s_texts_are_translated():
    assert sorted(row[0] for row in translations("page_text.js")) == sorted(page_english())


@pytest.mark.parametrize("name", ["page_text.js", "service_text.js"])
def test_each_translation_keeps_its_figures(name):
    for row in translations(name):
        assert len(row) == 3 and all(row), row
        assert len({tuple(sorted(re.findall(r"\{\d\}", text))) for text in row}) == 1, row


def test_the_service_still_says_what_is_translated():
    source = "".join(
        path.read_text("utf-8") for top in ("core", "workers", "service") for path in (ROOT / top).rglob("*.py")
    )
    for english, *_ in translations("service_text.js"):
        longest = max(re.split(r"\{\d\}|\d? ?grid points?|: | by an operator", english), key=len)
        assert longest.strip() in source, english
