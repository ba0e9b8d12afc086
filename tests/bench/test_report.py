import csv
import io

import pytest
from markdown_it import MarkdownIt

from sparsegp.bench import compare, environment, figures, latex, markup, roofline, tables
from sparsegp.bench.cells import Cell
from sparsegp.bench.views import Exponents, Plot, TableView, Target

HOSTILE = r"=1+1 | <b>*x*</b> _y_ [a](b) `c` $\bad{$ & 50% #1 ~~z~~"


def row(engine, seconds=None, status="ok", **more):
    timed = {} if seconds is None else {"seconds": seconds}
    return Cell(engine=engine).settings() | {"status": status, "detail": ""} | timed | more


ROWS = [
    row("btd", 1.0),
    row("cholmod", 6.0),
    row("pardiso", 4.0, borrowed=True, worker="pardiso; inverse borrowed"),
    row("mumps", 0.1, "inaccurate"),
    row("kalman", None, "timeout"),
]


def target(rows=ROWS, **options):
    grid = tables.targets([Target(title="t", **options)], rows)
    return [dict(zip(grid.header, line, strict=True)) for line in grid.lines]


@pytest.mark.parametrize(("bound", "met"), [(4.0, "yes"), (4.01, "NO")])
def test_a_ratio_uses_the_fastest_verified_rival_and_names_the_rest(bound, met):
    rivals = {"engine": ["cholmod", "pardiso", "mumps", "kalman"]}
    (line,) = target(of=rivals, over={"engine": ["btd"]}, at_least=bound)
    assert (line["reached"], line["met"]) == ("4.00×", met)
    assert line["numerator"] == "pardiso: 4.00 s †"
    assert line["left out"] == "mumps (inaccurate), kalman (timeout)"


def test_a_wrong_rival_can_be_counted_against_us_but_a_wrong_answer_of_ours_never_counts():
    both = {"engine": ["cholmod", "mumps"]}
    (line,) = target(of=both, over=both, count_inaccurate=True)
    assert line["numerator"] == "mumps: 100 ms (inaccurate)"
    assert line["denominator"] == "cholmod: 6.00 s"


def test_an_error_is_marked_by_its_own_tolerance():
    mixed = row("btd", 1.0, "inaccurate", error_mean=1e-9, error_gradient=1e-5, warned=True)
    assert tables.entry(mixed, "error_mean") == "1e-09 (warned)"
    assert tables.entry(mixed, "error_gradient") == "1e-05 (inaccurate, warned)"


@pytest.mark.parametrize("ours", ["mumps", "kalman", "absent"])
def test_a_wrong_or_missing_answer_meets_no_target(ours):
    (line,) = target(of={"engine": ["btd"]}, over={"engine": [ours]}, at_least=1)
    assert line["met"] == "not measured"


def test_a_ratio_pairs_rows_of_the_same_case():
    rows = [row(name, n * cost, n=n) for n in (1, 10) for name, cost in (("btd", 1), ("mumps", n))]
    lines = target(rows, of={"engine": ["mumps"]}, over={"engine": ["btd"]}, by=["n"])
    assert [line["reached"] for line in lines] == ["1.00×", "10.0×"]


def test_a_table_has_no_gaps_and_marks_borrowed_work():
    grid = tables.table(TableView(title="t", by=["task"], across=["engine"]), ROWS)
    expected = ["likelihood", "1.00 s", "6.00 s", "4.00 s †", "100 ms (inaccurate)", "timeout"]
    assert grid.lines == [expected]
    assert grid.notes == ["† pardiso; inverse borrowed"]


def test_exponents_come_from_the_largest_verified_sizes():
    rows = [row("dense", max(n**3, 1e5), n=n, memory_mb=1.0) for n in (10, 100, 200, 400)]
    rows.append(row("dense", 1.0, "inaccurate", n=800))
    grid = tables.exponents(Exponents(title="t", by=["engine"]), rows)
    assert grid.lines == [["dense", "3.00 (100 to 400)", "under 16 MB up to 400"]]


def test_the_nearer_of_the_two_limits_is_reported():
    machine = [
        row("auto", 1.0, task="arithmetic", flops=40e9),
        row("auto", 1.0, task="bandwidth", bytes=10e9),
    ]
    work = [row("btd", 1.0, flops=10e9, bytes=1e9), row("btd", 1.0, flops=1e9, bytes=5e9)]
    found = [(r["bound_by"], r["times_limit"]) for r in roofline.with_limits(machine + work)[2:]]
    assert found == [("arithmetic", 4.0), ("memory", 2.0)]


def test_the_advice_passes_over_a_fast_wrong_answer_and_admits_a_tie():
    rows = [each | {"backend": each["engine"]} for each in ROWS]
    assert compare.recommend(rows)["backend"] == "btd"
    assert "either" not in compare.recommend(rows)["reason"]
    rows[1]["seconds"] = 1.05
    assert "either" in compare.recommend(rows)["reason"]
    assert compare.recommend(rows[3:])["backend"] is None


def test_the_advice_is_auto_only_where_no_named_backend_does_as_well():
    rows = [each | {"backend": each["engine"]} for each in ROWS[1:]]
    advice = compare.recommend([*rows, row("auto", 3.9, backend="pardiso")])
    assert advice["backend"] == "pardiso"
    assert "auto chose pardiso" in advice["reason"]
    assert compare.recommend([*rows, row("auto", 1.0, backend="mumps")])["backend"] == "auto"


@pytest.mark.parametrize(
    ("cpu", "others", "free", "warned"),
    [(0.99, 1.0, 1, False), (0.5, 0.0, 1, True), (1.2, 1.0, 0, True)],
)
def test_a_report_warns_if_its_cells_had_to_share_their_cores(cpu, others, free, warned):
    rows = [row("btd", 1.0, cpu_seconds=cpu, other_load=others, free_cores=free)]
    assert bool(environment.warnings_of_load(rows)) == warned


def test_a_column_of_latex_has_one_unit_and_aligned_decimal_points():
    times = ["987 µs", "41.1 ms †", "3.68 s", "skipped"]
    source = latex.table(tables.Grid("t", ["time"], [[time] for time in times]))
    assert "time (ms)" in source
    for whole, rest in (("0", ".987"), ("41", r".1 \dag{}"), ("3,680", "")):
        assert rf"{whole}\rlap{{{rest}}}\hphantom{{.987}} \\" in source


@pytest.mark.parametrize("text", [HOSTILE, "- item", "1. item", "# heading", "---"])
def test_text_survives_markdown(text):
    grid = tables.Grid(text, [text, "x"], [[text, "x"]], [text])
    parser = MarkdownIt("commonmark").enable(["table", "strikethrough"])
    inlines = [t.children for t in parser.parse(markup.markdown(grid)) if t.type == "inline"]
    assert {child.type for children in inlines for child in children} == {"text"}
    shown = ["".join(child.content for child in children) for children in inlines]
    assert shown == [text, text, "x", text, "x", text]


def test_text_survives_latex_csv_and_plots(tmp_path):
    expected = r"\textbackslash{}input\{a\} 5\% \& \$x\_1\$ \#"
    assert latex.text("\\input{a}\n5% & $x_1$ #") == expected
    rows = [row("btd", 1.0, kernel=HOSTILE, n=10)]
    (read,) = csv.DictReader(io.StringIO(markup.rows_as_csv(rows)))
    assert read["kernel"] == f"'{HOSTILE}"
    view = Plot(title=HOSTILE, by=["kernel"], panels=["kernel"])
    assert figures.plot(view, rows, tmp_path / "plot.png")  # as mathematics, it would not parse
