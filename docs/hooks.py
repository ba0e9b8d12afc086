"""MkDocs hooks: the README is the home page, and the files that pages link to join the site."""

from pathlib import Path
from typing import Any

from mkdocs.structure.files import File, InclusionLevel

ROOT = Path(__file__).parents[1]
_LINKED = (
    "results/*/*.md",
    "results/*/*.png",
    "results/*/rows.csv",
    "results/*/tables.tex",
    "examples/**/*.py",
    "examples/**/*.toml",
    "experiments/*.toml",
    "LICENSE",
)


def on_files(files: Any, config: Any) -> Any:
    home = (ROOT / "README.md").read_text().replace("](docs/", "](")
    files.append(File.generated(config, "index.md", content=home))
    for path in sorted(path for pattern in _LINKED for path in ROOT.glob(pattern)):
        name = path.relative_to(ROOT).as_posix()
        files.append(
            File.generated(
                config, name, abs_src_path=str(path), inclusion=InclusionLevel.NOT_IN_NAV
            )
        )
    return files


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    """On the site, those files lie beside the pages and not above them."""
    name = page.file.src_uri
    if name.startswith("results/"):
        return markdown.replace("](../../docs/", "](../../")
    to_docs = "../" * name.count("/")
    return markdown.replace(f"]({to_docs}../", f"]({to_docs}")
