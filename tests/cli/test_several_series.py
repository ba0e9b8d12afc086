"""--series, --lag and --exposure, from the file to the plot."""

import csv
import io
import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.stats import multivariate_normal

from command_line import report, sparsegp
from sparsegp import fixed, load, plots
from sparsegp.cli.summary import flags_of
from sparsegp.cli.summary_text import as_text
from sparsegp.errors import InputError
from sparsegp.io import TimeAxis

ODD = ["01", "1e3", "=cmd", "NA", 'it\'s "$a_$", 1.2345678 + é']
HELD = (
    "--kernel",
    "Shared(Matern12(variance=fixed(1), lengthscale=fixed(5)), {a: fixed(1), b: fixed(-2)})",
    *("--noise-variance", "a=fixed(0.1),b=fixed(0.2)", "--mean", '{"a": 0, "b": 3}'),
)


def table_of(labels, count=24, seed=0):
    rng = np.random.default_rng(seed)
    t, which = rng.uniform(0, 40, count * len(labels)), np.tile(range(len(labels)), count)
    y = (1 - 3 * (which % 2)) * np.sin(t / 3) + 3 * which + 0.2 * rng.standard_normal(len(t))
    span = rng.uniform(0, 0.3, len(t))
    return pd.DataFrame({"t": t, "y": y, "band": np.array([*labels])[which], "span": span})


@pytest.fixture
def pair(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (table := table_of("ab")).to_csv("pair.csv", index=False)
    return table


def rows_of(text):
    return list(csv.reader(io.StringIO(text)))


def test_the_flags_give_the_model_of_the_formula(pair):
    lag = ("--lag", "b=fixed(-36h)", "--time-unit", "d")
    found = report("loglik", "pair.csv", "--series", "band", *HELD, *lag)
    b = (pair.band == "b").to_numpy()
    t, weight = pair.t.to_numpy() + 1.5 * b, 1 - 3 * b
    covariance = np.outer(weight, weight) * np.exp(-np.abs(t[:, None] - t) / 5)
    expected = multivariate_normal(3 * b, covariance + np.diag(0.1 + 0.1 * b)).logpdf(pair.y)
    assert found["log_likelihood"] == pytest.approx(expected, rel=1e-10)
    assert found["lags"] == {"b": -1.5}
    assert [(row["label"], row["n"]) for row in found["series"]] == [("a", 24), ("b", 24)]


def test_predictions_name_their_series_and_may_be_averages(pair):
    data = ("pair.csv", "--series", "band", "--exposure", "span", *HELD)
    fit = report("fit", *data, "--out", "m.json", "--forecast", "2", "--step", "1")
    posterior, made = load("m.json").posterior, fit["predictions"]
    np.testing.assert_allclose(posterior.data.exposure, pair.span)
    assert (made["series"], fit["averages"]) == (["a", "a", "b", "b"], False)
    assert made["mean"] == pytest.approx(posterior.predict(made["time"], series=made["series"])[0])

    def check(*flags, **where):
        made = report("predict", "m.json", "--interval", "80", "--include-noise", *flags)
        made = made["predictions"]
        assert list(made) == ["time", "mean", "std", "lower", "upper", "series"]
        assert made["series"] == where["series"]
        assert made["lower"] == pytest.approx(
            posterior.interval(made["time"], 0.8, True, **where)[0]
        )

    Path("at.csv").write_text("band,t,span\nb,5,4\na,6,0\n")
    check("--at", "at.csv", series=["b", "a"], exposure=[4, 0])
    check("--at", "at.csv", "--series", "b", "--exposure", "0.5", series=["b"], exposure=0.5)
    Path("at.csv").write_text("t,which\n5,b\n")
    check("--at", "at.csv", series=["a", "b"])
    check("--at", "at.csv", "--series", "which", series=["b"])
    check(
        "--forecast",
        "1",
        "--step",
        "1",
        "--series",
        "a",
        "--exposure",
        "3",
        series=["a"],
        exposure=3,
    )
    Path("at.csv").write_text("t,series\n5,a\n6,c\n")
    assert (
        "line 3, column 'series': 'c' is no series"
        in sparsegp("predict", "m.json", "--at", "at.csv").err
    )
    assert "'a', 'b'" in sparsegp("predict", "m.json", "--forecast", "--series", "c").err

    fitted = rows_of(sparsegp("fit", *data, "--predictions", "-").out)[1:]
    expected = posterior.predict(pair.t, series=pair.band, exposure=pair.span)[0]
    assert [float(row[1]) for row in fitted] == pytest.approx(expected)


def test_any_label_is_text_in_every_output(pair):
    table_of(ODD, 12).drop(columns="span").to_csv("odd.csv", index=False)
    files = ("--out", "m.json", "--predictions", "p.csv", "--plot", "p.svg")
    data = ("odd.csv", "--series", "band")
    kernel = f"Shared(SHO(period=fixed(19), quality=fixed(9)), {dict.fromkeys(ODD, fixed(1))})"
    model = ("--kernel", kernel, "--lag", f"{ODD[-1]!r}=fixed(0.5)")
    outcome = sparsegp("fit", *data, *model, "--forecast", "1", "--step", "1", *files)
    assert outcome.status == 0, outcome.err
    assert all(f"\n{label} " in outcome.out for label in ODD)
    assert repr(ODD[-1]) in outcome.out.partition("\nSeries")[0]  # in the kernel, not rounded
    result = load("m.json")
    assert list(result.data.series.names) == ODD
    written = [row[-1] for row in rows_of(Path("p.csv").read_text("utf-8"))[1:]]
    assert list(dict.fromkeys(written)) == [label.replace("=", "'=") for label in ODD]
    assert sparsegp("predict", "m.json", "--at", "p.csv").out == Path("p.csv").read_text("utf-8")
    assert [ax.get_title("left") for ax in plots.plot_forecast(result).axes] == ODD
    printed = as_text(
        report("loglik", *data, *model) | {"flags": flags_of(result.model, TimeAxis())}
    )
    again = report("loglik", *data, *shlex.split(printed.rpartition("\n")[2]))
    assert again["log_likelihood"] == pytest.approx(result.log_likelihood, rel=1e-12)
    assert again["parameters"] == {}


def test_each_series_has_its_own_noise_coefficients_and_outliers(pair):
    pair.loc[7, "y"] += 30
    pair.to_csv("pair.csv", index=False)
    found = report("fit", "pair.csv", "--series", "band", *HELD[:4], "--trend", "1")
    names = [(c["series"], c["name"]) for c in found["coefficients"]]
    assert names == [("a", "level"), ("a", "slope"), ("b", "level"), ("b", "slope")]
    assert found["coefficients"][2]["value"] > 2 > found["coefficients"][0]["value"]
    assert (found["outliers"][0]["line"], found["outliers"][0]["series"]) == (9, "b")
    assert sum(found["outlier_counts"].values()) == found["outlier_count"]
    plain = report("loglik", "pair.csv", "--series", "band", "--kernel", "SHO()", "--mean", "a=1")
    assert list(plain["noise_variance"]) == ["a", "b"]
    assert plain["mean"] == pytest.approx({"a": 1, "b": pair.y[pair.band == "b"].mean()})


def test_the_plots_have_panels_by_series(pair):
    kernel = HELD[1] + " + Shared(Cosine(variance=fixed(1), period=fixed(9)), {b: fixed(1)})"
    kernel += " + Constant(variance=fixed(1))"
    report("fit", "pair.csv", "--series", "band", *HELD, "--kernel", kernel, "--out", "m.json")
    result = load("m.json")
    for ax, label in zip(plots.plot_forecast(result, [45]).axes, "ab", strict=True):
        assert sorted(ax.lines[0].get_ydata()) == pytest.approx(sorted(pair.y[pair.band == label]))
        x, edge = ax.collections[-2].get_paths()[0].vertices.T
        mean, variance = result.posterior.predict(x, True, series=label)
        np.testing.assert_allclose(np.abs(edge - mean), 1.96 * np.sqrt(variance), rtol=1e-4)
    axes = plots.plot_components(result).axes
    titles = [ax.get_title("left").partition(",")[0] for ax in axes]
    assert titles == ["a: shared Matern12", "b: shared Matern12", "b: own Cosine", "Constant"]
    np.testing.assert_allclose(axes[1].lines[0].get_ydata(), -2 * axes[0].lines[0].get_ydata())
    over_time, _ = plots.plot_residuals(result, series="b").axes
    scores = result.posterior.leave_one_out_scores()[pair.band == "b"]
    np.testing.assert_allclose(over_time.lines[0].get_ydata(), scores)
    with pytest.raises(InputError, match="'c', but the series with values are 'a', 'b'"):
        plots.plot_forecast(result, series=["a", "c"])


@pytest.mark.parametrize("model", [(), ("--kernel", "Shared(Matern32(variance=fixed(1)), [a, b])")])
def test_by_fits_each_group_of_series(pair, model):
    parts = {"x": table_of("ab", 15, seed=1), "y": table_of("a", 15, seed=2)}
    pd.concat(parts, names=["star"]).to_csv("stars.csv", columns=["t", "y", "band", "span"])
    parts["x"].to_csv("x.csv", index=False)
    flags = ("--series", "band", "--exposure", "span", "--time", "t", "--value", "y", *model)
    x, y = report("fit", "stars.csv", "--by", "star", *flags)["series"]
    alone = report("fit", "x.csv", *flags, "--no-diagnostics")
    assert x["log_likelihood"] == pytest.approx(alone["log_likelihood"], abs=1e-3)
    assert y["noise_variance.b"] is None is not y["noise_variance.a"]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--value y --kernel Shared(SHO(),[a,b])", "with --series COL"),
        ("--value y --lag b", "with --series COL"),
        ("--series band --lag c", "--lag names the series 'c', but the data's are 'a', 'b'"),
        ("--series band --lag a --lag b", "leave one series out"),
        ("--series band --lag b=soon", "cannot read --lag"),
        ("--series band --mean c=1", "--mean names the series 'c'"),
        ("--series band --kernel Shared(SHO(),[a])", "the series 'b' sees no term"),
        ("--series band --kernel Shared(SHO(),[a,b,c])", "--kernel names the series 'c'"),
        ("--series band --exposure-unit s", "--exposure-unit is the unit of --exposure"),
        ("--series band --lag b --workers 1", "--lag needs all the rows in one process"),
        ("--value y --exposure span --workers 1", "--exposure needs all the rows in one process"),
    ],
)
def test_what_cannot_be_done_is_refused_by_name(pair, flags, message):
    outcome = sparsegp("fit", "pair.csv", *flags.split())
    assert outcome.status == 2
    assert re.search(message, outcome.err), outcome.err


def test_a_column_of_measurements_is_not_fitted_as_labels(pair):
    table_of("ab", 40).to_csv("long.csv", index=False)
    for model in ((), ("--kernel", "Matern32()")):
        outcome = sparsegp("fit", "long.csv", "--series", "span", *model)
        assert (outcome.status, "80 different values in 80 rows" in outcome.err) == (2, True)
