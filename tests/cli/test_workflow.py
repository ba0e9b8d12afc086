"""A forecaster's job at the command line: panels, backtests, gaps, covariates and updates."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from command_line import report, sparsegp
from sparsegp import SpInGP, backtest, fixed, many

KERNEL = "Matern32(variance=fixed(4), lengthscale=fixed(200))"
HELD = ("--kernel", KERNEL, "--noise-variance", "fixed(0.25)", "--mean", "30")
GP = SpInGP(KERNEL, fixed(0.25), mean=30.0)
BY = ("--by", "shop,geo")


@pytest.fixture
def sales(tmp_path, monkeypatch):
    """Three monthly series, also in sales.csv."""
    monkeypatch.chdir(tmp_path)
    rng, t = np.random.default_rng(0), pd.date_range("2020", periods=30, freq="MS")
    parts = [
        pd.DataFrame({"shop": shop, "geo": geo, "month": t, "sold": rng.normal(30, 0.5, 30)})
        for shop, geo in (("01", "de"), ("01", "fr"), ("=2", "de"))
    ]
    pd.concat(parts).to_csv("sales.csv", index=False)
    parts[0][["month", "sold"]].to_csv("one.csv", index=False)
    return parts


def table(*arguments):
    outcome = sparsegp(*arguments)
    assert outcome.status == 0, outcome.err
    return pd.read_csv(io.StringIO(outcome.out), dtype={"shop": str})


def test_a_panel_is_forecast_saved_drawn_and_predicted_again(sales):
    with open("sales.csv", "a") as file:
        file.write("bad,de,2020-01-01,oops\nnew,de,2022-06-01,31\n")
    forecast = ("--forecast", "2mo", "--quantiles", "0.1,0.5")
    found = table("fit", "sales.csv", *BY, *HELD, *forecast, "--out", "m.json", "--plot", "p.svg")
    assert list(found)[:7] == ["shop", "geo", "time", "mean", "std", "q0.1", "q0.5"]
    assert found.shop.tolist() == ["01"] * 4 + ["'=2"] * 2 + ["bad"] + ["new"] * 2
    assert found.time.dropna().tolist() == ["2022-07-01", "2022-08-01"] * 4
    assert found.status[6] == "failed" and "'oops' is not a number" in found.reason[6]
    t = pd.to_datetime(found.time[:2])
    mean, variance = GP.condition(sales[1].month, sales[1].sold).predict(t)
    np.testing.assert_allclose(found["q0.1"][2:4], mean - 1.2815515655446 * np.sqrt(variance))
    pd.testing.assert_frame_equal(table("predict", "m.json", *forecast), found)
    np.testing.assert_allclose(many.load("m.json")["01", "fr"].posterior.predict(t)[0], mean)
    assert "01, fr" in Path("p.svg").read_text()


def test_at_gives_a_panel_its_own_rows_or_all(sales):
    Path("all.csv").write_text("month\n2021-01-15\n")
    Path("own.csv").write_text("geo,shop,month\nfr,01,2021-01-15\nxx,01,2021-02-15\n")
    every = table("fit", "sales.csv", *BY, *HELD, "--at", "all.csv")
    own = table("fit", "sales.csv", *BY, *HELD, "--at", "own.csv")
    assert len(every) == 3
    pd.testing.assert_frame_equal(own, every[1:2].reset_index(drop=True))


def test_at_names_the_series_within_each_of_a_panels_models(sales):
    Path("at.csv").write_text("shop,geo,month\n01,fr,2021-01-15\n")
    report("fit", "sales.csv", "--by", "shop", "--series", "geo", *HELD, "--out", "m.json")
    found = table("predict", "m.json", "--at", "at.csv")
    assert found[["shop", "series", "status"]].to_numpy().tolist() == [["01", "fr", "ok"]]


def test_shared_parameters_forecast_each_series(sales):
    pytest.importorskip("astropy.units")  # units are compared only once it is loaded
    flags = ("sales.csv", *BY, "--kernel", "Matern12()", "--shared", "--forecast", "1mo")
    found = report("fit", *flags)
    rows = sales[2]
    gp = SpInGP(found["kernel"], found["noise_variance"], mean=rows.sold.mean())
    expected = gp.condition(rows.month, rows.sold).predict(pd.to_datetime(["2022-07-01"]))[0]
    assert found["predictions"]["mean"][2:] == pytest.approx(expected)


def test_the_backtest_command_scores_as_the_library_does(sales):
    models = (*HELD, "--kernel", "default")
    found = report("backtest", "one.csv", "--horizon", "4", "--windows", "2", *models)
    expected = backtest(sales[0].month, sales[0].sold, 4, 2, GP).scores
    assert [row.pop("model") for row in found["scores"]] == [KERNEL, "default", *expected.index[1:]]
    assert found["scores"][0] == pytest.approx(expected.iloc[0].to_dict())
    assert found["cutoffs"] == ["2021-10-01", "2022-02-01"]
    files = ("--out", "scores.csv", "--predictions", "all.csv", "--plot", "b.png")
    flags = (*BY, *HELD, "--horizon", "4mo", "--windows", "2", *files)
    outcome = sparsegp("backtest", "sales.csv", *flags)
    assert outcome.status == 0 and "3 series: 3 ok" in outcome.out, outcome.err
    assert pd.read_csv("scores.csv").mase[0] == pytest.approx(expected.mase.iloc[0])
    assert list(pd.read_csv("all.csv"))[:6] == ["shop", "geo", "model", "cutoff", "time", "y"]


def test_gaps_are_filled_on_request(sales):
    rows = sales[0][["month", "sold"]].copy()
    rows.loc[[3, 29], "sold"] = np.nan
    rows.drop([10, 11]).to_csv("gaps.csv", index=False)
    assert len(table("fit", "gaps.csv", *HELD, "--predictions", "-")) == 26
    found = table("fit", "gaps.csv", *HELD, "--predictions", "-", "--fill-gaps")
    assert pd.to_datetime(found.time).tolist() == rows.month.tolist()
    assert np.flatnonzero(found.value.isna()).tolist() == [3, 10, 11, 29]
    posterior = GP.condition(rows.month, rows.sold.mask(found.value.isna()))
    np.testing.assert_allclose(found["mean"], posterior.predict(rows.month)[0])


@pytest.mark.parametrize("by", [(), ("--by", "shop")])
def test_a_forecast_takes_future_covariates_from_rows_with_no_value(sales, by):
    rows = sales[0].assign(price=np.cos(np.arange(30)))
    exact = 30 - 5 * rows.price
    rows.assign(sold=exact.mask(rows.index >= 27)).to_csv("x.csv", index=False)
    flags = ("fit", "x.csv", *by, "--value", "sold", "--covariate", "price", *HELD[:4])
    for span, count in (((), 3), (("2mo",), 2)):
        found = report(*flags, "--forecast", *span)["predictions"]
        assert found["mean"] == pytest.approx(exact[27 : 27 + count])
    assert "end at 2022-06-01" in sparsegp(*flags, "--forecast", "4mo").err
    held_out = report(*flags, "--until", "2021-01-01", "--forecast", "1mo")["predictions"]
    assert held_out["mean"] == pytest.approx([exact[13]])


def test_each_series_carries_its_own_last_offset_forward(sales):
    rows = pd.concat(sales[:2]).assign(sold=4, size=np.r_[101:131, 1001:1031])
    rows.to_csv("x.csv", index=False)
    model = ("--series", "geo", "--value", "sold", "--likelihood", "poisson", "--kernel", KERNEL)
    flags = ("fit", "x.csv", *model, "--forecast", "1mo", "--json")
    outcome = sparsegp(*flags, "--offset", "log(size)", "--out", "m.json")
    assert "each series' last offset is carried forward" in outcome.err
    forecast = ("predict", "m.json", "--forecast", "1mo")
    carried, each = (report(*forecast, *more)["predictions"] for more in ((), ("--offset", "0")))
    assert np.divide(carried["mean"], each["mean"]) == pytest.approx([130, 1030])
    refused = sparsegp(*flags, "--offset", "size")
    assert (refused.status, "--offset 'log(size)'" in refused.err) == (2, True)


def test_the_summary_outlives_an_output_that_cannot_be_written(sales):
    if not Path("/dev/full").exists():
        pytest.skip("no device that is always full")
    outcome = sparsegp("fit", "one.csv", *HELD, "--out", "/dev/full", "--predictions", "p.csv")
    assert (outcome.status, "Log-likelihood" in outcome.out) == (1, True)
    assert "could not write the model to '/dev/full': No space left" in outcome.err
    assert len(pd.read_csv("p.csv")) == 30


def test_the_summary_dates_shifts_and_outliers_and_gives_the_slope_a_unit(sales):
    rows = sales[0][["month", "sold"]].copy()
    rows["sold"] += 50 * (rows.index >= 12) + 40 * (rows.index == 5)
    rows.to_csv("x.csv", index=False)
    flags = (
        "fit",
        "x.csv",
        *HELD[:4],
        "--trend",
        "1",
        "--shift",
        "2021-01",
        "--outlier",
        "2020-06",
    )
    found, text = report(*flags), sparsegp(*flags).out
    [shift], [outlier] = found["shifts"], found["outliers"]
    assert (shift["time"], shift["value"]) == ("2021-01-01", pytest.approx(50, abs=2))
    assert (outlier["time"], outlier["line"]) == ("2020-06-01", 7)
    for words in ("from 2021-01-01: +", "sold per day", "per year", "restricted likelihood"):
        assert words in text
    assert "restricted" not in sparsegp("fit", "one.csv", *HELD).out


def test_outliers_stay_listed_under_student_t_and_lumpy_counts_get_advice(sales):
    rows = sales[0][["month", "sold"]].copy()
    rows.loc[[7, 20], "sold"] += 9
    rows.to_csv("x.csv", index=False)
    robust = ("--kernel", KERNEL, "--likelihood", "student-t(scale=fixed(0.5), degrees=fixed(2))")
    assert {row["line"] for row in report("fit", "x.csv", *robust)["outliers"]} == {9, 22}
    counts, rng = ("--kernel", "Matern12()", "--likelihood", "poisson"), np.random.default_rng(0)
    for values, lumpy in ((rng.poisson(9, 30), False), (rng.geometric(0.1, 30), True)):
        rows.assign(sold=values).to_csv("x.csv", index=False)
        assert (
            "negative-binomial" in report("fit", "x.csv", *counts).get("suggestion", "")
        ) == lumpy


def test_long_work_shows_progress_off_a_terminal(monkeypatch, capsys):
    from sparsegp.cli import console

    monkeypatch.setattr(console, "_SECONDS_TO_FIRST_LINE", 0.001)
    shown = ""
    with console.progress("Fitting") as show:
        for state in ("working", "7 evaluations"):
            while f"Fitting: {state} (" not in shown:
                shown += capsys.readouterr().err
            show("7 evaluations")
