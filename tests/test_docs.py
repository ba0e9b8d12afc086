"""The manual's code runs, and its links lead somewhere."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


@pytest.mark.parametrize(
    "page",
    [
        "README.md",
        "docs/tutorial.md",
        "docs/kernels.md",
        "docs/fitting.md",
        "docs/forecasting.md",
        "docs/panels.md",
        "docs/series.md",
        "docs/likelihoods.md",
        "docs/from-celerite2.md",
        "docs/writing-a-kernel.md",
    ],
)
def test_the_code_of_a_page_runs(page, tmp_path, monkeypatch):
    blocks = re.findall(
        r"^```python\n(.*?)^```", (ROOT / page).read_text(), re.DOTALL | re.MULTILINE
    )
    assert blocks
    monkeypatch.chdir(tmp_path)
    exec(compile("\n".join(blocks), page, "exec"), {"__name__": "__docs__"})


def test_links_lead_to_files():
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]:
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
