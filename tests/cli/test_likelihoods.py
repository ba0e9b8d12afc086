"""--likelihood, with its offsets and trials."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from command_line import report, sparsegp
from sparsegp import SpInGP, load, plots

KERNEL = "Matern32(variance=fixed(1), lengthscale=fixed(15))"
HELD = ("--kernel", KERNEL, "--mean", "0")
Z = 1.959963984540054


@pytest.fixture
def counts(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng, t = np.random.default_rng(0), np.arange(120.0)
    f, size = 1.5 * np.sin(t / 12) - 1, rng.integers(1, 9, len(t))
    table = pd.DataFrame({"t": t, "size": size, "site": np.resize(["a", "b"], len(t))})
    table["cases"], table["wins"] = rng.poisson(size * np.exp(f)), rng.binomial(size, expit(f))
    table["rain"] = rng.random(len(t)) < expit(f)
    table["clean"] = f + 0.1 * rng.standard_normal(len(t))
    table["spiky"] = table.clean + 4 * (t % 20 == 7) * rng.choice([-1, 1], len(t))
    table.to_csv("counts.csv", index=False)
    return table


def test_the_coal_mining_references(shared_data):
    path = shared_data / "series/coal_binned.txt"
    width = np.ptp(np.loadtxt(path)[:, 0]) / 333
    model = ("--kernel", "Matern52(variance=1, lengthscale=10)", "--mean", "0")
    flags = (path, "--likelihood", "poisson", "--offset", f"log({width})", *model)
    for more, expected in (((), -315.8041), (("--inference", "ep"), -315.8111)):
        assert report("loglik", *flags, *more)["log_likelihood"] == pytest.approx(
            expected, abs=1e-4
        )
    assert report("fit", *flags)["log_likelihood"] == pytest.approx(-313.640, abs=1e-3)


@pytest.mark.parametrize(
    "flags",
    [
        "--value cases --likelihood poisson --offset log(size)",
        "--value cases --likelihood negative-binomial --series site",
        "--value rain --likelihood bernoulli --inference ep",
        "--value wins --likelihood binomial --trials size",
        "--value spiky --likelihood student-t",
    ],
)
def test_the_default_model_is_saved_drawn_and_given_as_flags(counts, flags):
    data, forecast = ("counts.csv", *flags.split()), ("--forecast", "3", "--interval", "90")
    fit = report("fit", *data, *forecast, "--out", "m.json")
    assert fit["approximate"] and fit["converged"] and "suggestion" not in fit
    assert report("predict", "m.json", *forecast)["predictions"] == fit["predictions"]
    again = report("loglik", *data, *fit["flags"])
    assert again["log_likelihood"] == pytest.approx(fit["log_likelihood"], abs=1e-6)
    assert again["parameters"] == {}
    result = load("m.json")
    assert plots.plot_components(result).axes and plots.plot_residuals(result).axes
    edges = plots.plot_forecast(result, [130]).axes[0].collections[0].get_paths()[0].vertices[:, 1]
    assert (edges.min() >= 0) == ("student" not in flags)


def test_predictions_are_of_the_rate_or_of_a_new_count(counts):
    flags = ("--value", "cases", "--likelihood", "poisson", "--offset", "log(size)", *HELD)
    outcome = sparsegp("fit", "counts.csv", *flags, "--out", "m.json", "--forecast", "1")
    assert "Laplace approximation" in outcome.out and "carried forward" in outcome.err
    gp = SpInGP(KERNEL, likelihood="poisson")
    posterior = gp.condition(counts.t, counts.cases, offset=np.log(counts["size"]))
    Path("at.csv").write_text("t,size\n50.5,10\n125,200\n")
    mean, variance = posterior.predict([50.5, 125])
    rate = [10, 200] * np.exp(mean + variance / 2)
    made = report("predict", "m.json", "--at", "at.csv", "--interval", "95")["predictions"]
    assert made["mean"] == pytest.approx(rate)
    assert made["lower"] == pytest.approx([10, 200] * np.exp(mean - Z * np.sqrt(variance)))
    new = report("predict", "m.json", "--at", "at.csv", "--interval", "95", "--include-noise")
    assert np.square(new["predictions"]["std"]) == pytest.approx(rate + np.square(made["std"]))
    assert all(end % 1 == 0 for end in new["predictions"]["upper"])

    [ax] = plots.plot_forecast(load("m.json")).axes
    assert ax.get_ylabel() == "cases / size"
    np.testing.assert_allclose(ax.lines[0].get_ydata(), counts.cases / counts["size"])
    expected = posterior.predict_expected(ax.lines[1].get_xdata())[0]
    np.testing.assert_allclose(ax.lines[1].get_ydata(), expected)


def test_a_binomial_gives_a_probability_unless_it_has_trials_to_observe(counts):
    flags = ("--value", "wins", "--likelihood", "binomial", "--trials", "size", *HELD)
    chance = report("fit", "counts.csv", *flags, "--out", "m.json", "--forecast", "1")
    forecast = ("predict", "m.json", "--forecast", "1", "--include-noise")
    assert "needs the number of trials" in sparsegp(*forecast).err
    successes = report(*forecast, "--trials", "50")["predictions"]["mean"]
    assert successes == pytest.approx([50 * chance["predictions"]["mean"][0]])
    result = load("m.json")
    data, line = plots.plot_forecast(result).axes[0].lines
    np.testing.assert_allclose(data.get_ydata(), counts.wins / counts["size"])
    expected = result.posterior.predict_expected(line.get_xdata())[0]
    np.testing.assert_allclose(line.get_ydata(), expected, rtol=1e-6)


def test_an_offset_beside_gaussian_noise(counts):
    counts.assign(raised=counts.clean + counts["size"]).to_csv("counts.csv", index=False)
    flags = ("fit", "counts.csv", "--kernel", KERNEL, "--predictions", "p.csv", "--value")
    plain, low = report(*flags, "clean"), pd.read_csv("p.csv")["mean"]
    raised = report(*flags, "raised", "--offset", "size")
    assert raised["log_likelihood"] == pytest.approx(plain["log_likelihood"])
    np.testing.assert_allclose(pd.read_csv("p.csv")["mean"], low + counts["size"], atol=1e-6)


def test_many_outliers_bring_a_suggestion(counts):
    assert "--likelihood student-t" in sparsegp("fit", "counts.csv", "--value", "spiky").out
    assert "suggestion" not in report("fit", "counts.csv", "--value", "clean")


@pytest.mark.parametrize("model", [(), ("--kernel", "Matern32()"), ("--shared",)])
def test_with_by_a_bad_count_fails_its_own_series(counts, model):
    counts[counts.site == "a"].to_csv("a.csv", index=False)
    counts.loc[5, "cases"] = -1
    counts.to_csv("counts.csv", index=False)
    flags = ("--value", "cases", "--likelihood", "poisson", "--offset", "log(size)")
    good, bad = report("fit", "counts.csv", "--by", "site", *flags, *model)["series"]
    assert bad["reason"].startswith("line 7: 'cases' is -1")
    alone = report("fit", "a.csv", *flags, *(("--kernel", "Matern32()") if model else ()))
    assert good["log_likelihood"] == pytest.approx(alone["log_likelihood"], abs=1e-3)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--likelihood poisson", r"line 5: 'y' is 2.5, but a count must be .* \(2 such rows"),
        ("--likelihood bernoulli", "line 4: 'y' is 3, but a label must be 0 or 1"),
        ("--likelihood binomial --trials n", "line 4: 'y' is 3 of 2"),
        ("--likelihood binomial", "needs --trials"),
        ("--likelihood poisson --trials n", "--trials is for --likelihood binomial"),
        ("--likelihood gamma", "no likelihood 'gamma'; write one of poisson"),
        ("--inference ep", "--inference is for --likelihood"),
        ("--likelihood student-t --inference ep", "use --inference laplace"),
        ("--likelihood poisson --error n", "--error is for Gaussian noise"),
        ("--likelihood poisson --noise-variance 1", "--noise-variance is for Gaussian noise"),
        ("--likelihood poisson --transform log", "--transform log is for Gaussian noise"),
        ("--likelihood poisson --workers 1", "--likelihood needs all the rows in one process"),
    ],
)
def test_refusals_name_the_line_or_the_flag(tmp_path, flags, message):
    (tmp_path / "bad.csv").write_text("t,y,n\n9,1,2\n8,NA,2\n7,3,2\n6,2.5,4\n5,-1,4\n")
    outcome = sparsegp("fit", tmp_path / "bad.csv", *flags.split())
    assert outcome.status == 2
    assert re.search(message, outcome.err), outcome.err
