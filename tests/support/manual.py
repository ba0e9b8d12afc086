"""Runs a page of the manual as docs/pages.py does, and holds it to what it shows."""

import re
import runpy
from pathlib import Path
from types import SimpleNamespace

import pytest

ROOT = Path(__file__).parents[2]
pages = SimpleNamespace(**runpy.run_path(str(ROOT / "docs" / "pages.py")))
NUMBER = r"\d+(?:\.\d+)?"


def run_page(name, folder, data=None):
    """Its variables. A printed number may be off by 5% or 2 in its last digit, as chains differ."""
    page = ROOT / name
    blocks = list(pages.BLOCK.finditer(page.read_text("utf-8")))
    assert len(blocks) == page.read_text("utf-8").count("```python") > 0
    names, printed = pages.run(page, folder, data)
    for block, output in zip(blocks, printed, strict=True):
        if (shown := block["output"]) is None:
            continue
        assert re.sub(NUMBER, "", output).split() == re.sub(NUMBER, "", shown).split()
        for got, wanted in zip(re.findall(NUMBER, output), re.findall(NUMBER, shown), strict=True):
            last_digit = 10.0 ** -len(wanted.partition(".")[2])
            near = pytest.approx(float(wanted), rel=0.05, abs=2.5 * last_digit)
            assert float(got) == near, f"`make pictures` would change {name}:\n{output}"
    for picture in pages.pictures_of(page):
        assert (folder / picture).exists()
    return names
