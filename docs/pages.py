"""Run the Python blocks of the manual's pages, and remake their pictures and printed output.

Usage: python docs/pages.py [--data FOLDER] [PAGE ...]

A page saves its pictures as PNG files in its working directory, and shows them from docs/pictures.
A `text` block right after a `python` block holds what that block prints.
"""

import argparse
import contextlib
import io
import re
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

ROOT = Path(__file__).resolve().parents[1]
PICTURES = ROOT / "docs" / "pictures"
# A block of code, and perhaps its output. No fence occurs inside either.
BLOCK = re.compile(
    r"^```python\n(?P<code>[^`]*?(?:`[^`]+?)*?)^```\n(?:\n```text\n(?P<output>[^`]*)^```\n)?",
    re.MULTILINE,
)
WIDTH = 900  # pixels: a little over the width of the site's text
COLOURS = 96  # enough for pale bands over points, at about a quarter of the bytes


class Run(NamedTuple):
    """The variables that a page leaves, and what each of its blocks printed."""

    names: dict[str, Any]
    printed: list[str]


def pictures_of(page: Path) -> list[str]:
    """The names of the pictures that the page both saves and shows."""
    text = page.read_text("utf-8")
    return [name for name in re.findall(r"pictures/([\w-]+\.png)", text) if f'"{name}"' in text]


def data_of(page: Path) -> list[str]:
    """The names of the files that the page reads, from its line `**Data:** ...`."""
    credit = re.search(r"^\*\*Data:\*\*(.*?)(?:\n\n|\Z)", page.read_text("utf-8"), re.M | re.S)
    return re.findall(r"`([\w-]+\.(?:csv|dat|fits|txt))`", credit[1]) if credit else []


def run(page: Path, folder: Path, data: Path | None = None) -> Run:
    """Run the page's blocks in order in `folder`, with its files from in or below `data`."""
    import matplotlib.pyplot as plt

    for name in data_of(page):
        found = sorted(data.rglob(name)) if data else []
        if not found:
            raise FileNotFoundError(f"{page.name} reads {name}, and says where to get it")
        (folder / name).symlink_to(found[0].resolve())
    text, result = page.read_text("utf-8"), Run({"__name__": "__docs__"}, [])
    with contextlib.chdir(folder), plt.rc_context():
        for block in BLOCK.finditer(text):
            above = "\n" * text.count("\n", 0, block.start("code"))  # tracebacks name the line
            with contextlib.redirect_stdout(io.StringIO()) as output:
                exec(compile(above + block["code"], str(page), "exec"), result.names)
            result.printed.append(re.sub(r" +\n", "\n", output.getvalue()))
    plt.close("all")
    return result


def _shrink(source: Path, target: Path) -> None:
    from PIL import Image

    with Image.open(source) as opened:
        picture = opened.convert("RGB")
    picture.thumbnail((WIDTH, 10 * WIDTH), Image.Resampling.LANCZOS)
    picture.quantize(COLOURS, Image.Quantize.MAXCOVERAGE, kmeans=3).save(target, optimize=True)


def _with_output(block: re.Match[str], printed: Iterator[str]) -> str:
    output = next(printed)
    if block["output"] is None:
        return block[0]
    return f"```python\n{block['code']}```\n\n```text\n{output}```\n"


def remake(page: Path, data: Path | None) -> None:
    """Replace the page's pictures and its blocks of output."""
    with tempfile.TemporaryDirectory() as name:
        printed = iter(run(page, Path(name), data).printed)
        for picture in pictures_of(page):
            _shrink(Path(name, picture), PICTURES / picture)
    text = BLOCK.sub(lambda block: _with_output(block, printed), page.read_text("utf-8"))
    page.write_text(text, "utf-8")


def main() -> None:
    import matplotlib

    matplotlib.use("Agg")
    matplotlib.rcParams.update({"savefig.dpi": 200, "axes.spines.top": False})
    matplotlib.rcParams.update({"axes.spines.right": False, "legend.frameon": False})
    parser = argparse.ArgumentParser(description="Remake the manual's pictures and output.")
    parser.add_argument("pages", nargs="*", type=Path, help="by default, all that have pictures")
    parser.add_argument("--data", type=Path, help="a folder with the files that the pages name")
    args = parser.parse_args()
    every = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
    for page in args.pages or filter(pictures_of, every):
        try:
            remake(page.resolve(), args.data)
            print(f"{page.name}: remade")
        except FileNotFoundError as error:
            print(f"{page.name}: left as it is. {error}; pass its folder as --data.")


if __name__ == "__main__":
    main()
