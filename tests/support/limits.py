"""What is refused. tests/test_features.py requires that all of it is, and that all else works.

After a change, run `python tests/support/limits.py`, which rewrites the table of docs/limits.md.
"""

import re
from pathlib import Path

# (a consumer of test_features.py or a feature of features.py, a feature, what to do instead)
LIMITS = [
    ("a likelihood", "the log transform", "The likelihood has its own link"),
    ("a likelihood", "a noise variance", "The likelihood takes the place of the noise"),
    ("Poisson", "yerr", "`NegativeBinomial` has a wider spread"),
    ("StudentT", "EP", "Laplace's method"),
    ("An assembled matrix", "zero noise", "btd's structured path, which `auto` takes"),
    ("Partitions", "a likelihood", "One process"),
    ("Partitions", "lags", "Take a known lag from its series' times"),
    ("Partitions", "exposures", "One process"),
    ("Partitions", "zero noise", "One process"),
    ("noise by label", "a field", "`yerr`, for each point's own noise"),
    ("lags", "a field", "Take a known lag from its series' times"),
    ("exposures", "a field", "The middle of each exposure"),
    ("The estimator", "the log transform", "`TransformedTargetRegressor`"),
]

PAGE = Path(__file__).parents[2] / "docs" / "limits.md"


def page():
    """The page as it should be."""
    rows = [("This", "Refuses", "Instead"), ("---",) * 3, *LIMITS]
    lines = ("| " + " | ".join(row) + " |\n" for row in rows)
    table = "".join(lines).replace("| --- | --- | --- |", "|---|---|---|")
    return re.sub(r"(^\|.*\n)+", lambda _: table, PAGE.read_text("utf-8"), count=1, flags=re.M)


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8")
