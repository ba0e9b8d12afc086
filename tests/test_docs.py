"""The manual's code runs, and its links lead somewhere."""

import re
import subprocess
import sys

import pytest

from manual import ROOT, pages, run_page

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]


@pytest.mark.parametrize(
    "page",
    [
        "README.md",
        "docs/tutorial.md",
        "docs/kernels.md",
        "docs/fitting.md",
        "docs/forecasting.md",
        "docs/updates.md",
        "docs/series.md",
        "docs/likelihoods.md",
        "docs/spatial.md",
        "docs/from-celerite2.md",
        "docs/writing-a-kernel.md",
        "docs/method.md",
    ],
)
def test_the_code_of_a_page_runs(page, tmp_path):
    run_page(page, tmp_path)


def test_each_picture_is_small_and_made_by_one_page():
    pictures = sorted(pages.PICTURES.iterdir())
    made = sorted(name for page in PAGES for name in pages.pictures_of(page))
    assert made == [picture.name for picture in pictures]
    assert max(picture.stat().st_size for picture in pictures) < 80_000


def test_links_lead_to_files():
    for page in PAGES:
        prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text(), flags=re.DOTALL)
        for target in re.findall(r"\]\((?!https?:)([^)#]+)", prose):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"


def test_emcee_on_a_process_pool_recovers_the_parameters(tmp_path):
    output = subprocess.check_output(
        [sys.executable, ROOT / "examples/mcmc.py"], text=True, cwd=tmp_path
    )
    rows = [list(map(float, line.split()[1:])) for line in output.splitlines()[1:]]
    assert len(rows) == 4
    for truth, mean, std in rows:
        assert abs(mean - truth) < 4 * std < 2 * truth
