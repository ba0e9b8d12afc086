"""Many series, in this process and on worker processes."""

import threading
import warnings

import numpy as np
import pandas as pd
import pytest

from partitions import COLUMNS, PROMISE, as_dask
from sparsegp import SpInGP, many
from sparsegp._parallel.caught import catching
from sparsegp.errors import AccuracyWarning, ConvergenceWarning, InputError
from sparsegp.many import FailedSeriesWarning, groups
from sparsegp.priors import LogNormal

GP = SpInGP("Matern32()")
READING = {"by": "star", "error": "e", **COLUMNS}


def draw_table(count=12):
    rng, parts = np.random.default_rng(1), []
    for index in range(count):
        t = rng.uniform(0, 60, 40 + 25 * index)
        y = SpInGP("Matern32(lengthscale=3)").sample(t, rng=rng)[0] + rng.normal(0, 0.3, len(t))
        parts.append(pd.DataFrame({"star": f"{index:03}", "t": t, "y": y + index, "e": 0.1}))
    return pd.concat(parts).sample(frac=1, random_state=0).reset_index(drop=True)


GOOD = draw_table()
BAD = pd.DataFrame(
    [
        *[("empty", t, np.nan, 0.1) for t in range(5)],
        *[("huge", t, 1e200 * (-1) ** t, 0.1) for t in range(5)],
        *[("infinite", t, np.inf, 0.1) for t in range(5)],
        *[("negative", t, t, -1.0) for t in range(5)],
        *[("timeless", np.nan, t, 0.1) for t in range(5)],
        (None, 1, 1, 0.1),
    ],
    columns=GOOD.columns,
)
REASONS = ["missing", "overflow", "is inf", "not negative", "must be finite", "no label"]
TABLE = pd.concat([GOOD, BAD], ignore_index=True)


@pytest.fixture(params=["one thread", "threads", "cluster", "dask frame"])
def place(request, monkeypatch):
    """The data, and where to work on it."""
    if request.param == "threads":
        monkeypatch.setattr(groups, "_LEAST_WORK_FOR_THREADS", 0)
    if "thread" in request.param:
        return {"data": TABLE}
    data = TABLE if request.param == "cluster" else as_dask([TABLE[i::3] for i in range(3)])
    return {"data": data, "client": request.getfixturevalue("client")}


def assert_failures_are_explained(table):
    assert table.status.tolist() == ["ok"] * 12 + ["failed"] * 6
    assert table.log_likelihood[12:].isna().all()
    for reason, expected in zip(table.reason[12:], REASONS, strict=True):
        assert expected in reason


def test_each_row_is_that_series_own_fit(place):
    with pytest.warns(FailedSeriesWarning, match="6 of 18 series failed"):
        table = many.fit_each(GP.replace(threads=2), **place, **READING, center=True)
    assert_failures_are_explained(table)
    for (label, rows), (_, row) in zip(GOOD.groupby("star"), table.iterrows(), strict=False):
        alone = GP.replace(mean=rows.y.mean()).fit(rows.t, rows.y, rows.e)
        assert (row["star"], row["n"]) == (label, len(rows))
        assert row["log_likelihood"] == pytest.approx(alone.log_likelihood, rel=PROMISE)
        assert row[list(GP.parameters)].to_dict() == pytest.approx(alone.parameters, rel=PROMISE)


def test_shared_parameters_maximise_the_sum(place):
    with pytest.warns(FailedSeriesWarning, match="6 of 18 series failed"):
        result = many.fit_shared(GP.replace(threads=2), **place, **READING, center=True)
    assert_failures_are_explained(result.table)

    def by_series(model):
        return [
            model.replace(mean=rows.y.mean()).log_likelihood(rows.t, rows.y, rows.e)
            for _, rows in GOOD.groupby("star")
        ]

    assert (result.converged, result.n) == (True, len(GOOD))
    assert result.table.log_likelihood[:12].tolist() == pytest.approx(by_series(result.model))
    assert result.log_likelihood == pytest.approx(sum(by_series(result.model)), rel=PROMISE)
    for name, value in result.parameters.items():
        for factor in (0.99, 1.01):
            moved = result.model.with_parameters({name: value * factor})
            assert sum(by_series(moved)) < result.log_likelihood


@pytest.mark.filterwarnings("ignore:.*its term adds nothing")
def test_priors_count_for_each_series_alone_and_once_for_all():
    name, reading = "matern32.lengthscale", READING | {"center": True}
    priors = {name: LogNormal(median=30, sigma=0.1)}
    table = many.fit_each(GP, GOOD, **reading, priors=priors)
    rows = GOOD[GOOD.star == "000"]
    alone = GP.replace(mean=rows.y.mean()).fit(rows.t, rows.y, rows.e, priors=priors)
    assert table[name][0] == pytest.approx(alone.parameters[name])

    shared = many.fit_shared(GP, GOOD, **reading, priors=priors)
    slopes = many.log_likelihoods(shared.model, GOOD, **reading, gradient=True)
    length = shared.parameters[name]
    pull = np.log(length / 30) / 0.1**2
    assert length * slopes[f"gradient.{name}"].sum() == pytest.approx(pull, rel=1e-3)


@pytest.mark.parametrize("place", ["one thread", "dask frame"], indirect=True)
def test_the_log_transform_is_a_fit_of_the_logarithms(place):
    def raised(frame):
        y = np.exp(frame.y.clip(-30, 30))
        return frame.assign(y=y.where(frame.star != "003", -y), e=frame.e * y)

    logs, gp = GOOD[GOOD.star != "003"], GP.replace(transform="log")
    data = place["data"]
    place = place | {"data": raised(data[data.star.isin(GOOD.star.unique())])}
    reading = READING | {"center": True, "explore": False}
    for fit in (many.fit_each, lambda *given, **more: many.fit_shared(*given, **more).table):
        with pytest.warns(FailedSeriesWarning, match=r"1 of 12 .* '003': y\[\d+\] is -"):
            found = fit(gp, **place, **reading).query("status == 'ok'")
        expected = fit(GP, logs, **reading)
        expected["log_likelihood"] -= logs.groupby("star").y.sum().to_numpy()
        for column in ("log_likelihood", "mean"):
            assert found[column].tolist() == pytest.approx(expected[column].tolist(), abs=1e-3)


def test_a_shared_fit_starts_even_if_the_median_start_is_no_kernel(monkeypatch):
    starts = iter([[9, 0.5, 0.1, 1, 0.1], [0.1, 0.5, 9, 1, 0.1], [0.1, 0.001, 0.1, 1, 0.1]])
    monkeypatch.setattr(many.shared, "starting_values", lambda *_: next(starts))
    data, reading = GOOD[GOOD.star < "003"], READING | {"center": True, "explore": False}
    assert many.fit_shared(SpInGP("Celerite()"), data, **reading).n == len(data)


def test_a_warning_stays_with_its_series(place):
    t = np.arange(50.0)
    series = {i: (t, np.sin(t), 1e-4 if i == 5 else 1.0) for i in range(9)}
    gp = SpInGP("Constant(variance=1e3)", noise_variance=0, threads=2)
    with pytest.warns(AccuracyWarning, match="1 of 9 series gave a warning .* The first, 5:"):
        table = many.log_likelihoods(gp, series, client=place.get("client"), gradient=True)
    assert table.warnings.str.contains("correct digits").tolist() == [i == 5 for i in range(9)]
    value, gradient = gp.log_likelihood_and_gradient(*series[0])
    assert table.loc[0, ["log_likelihood", "gradient.constant.variance"]].tolist() == pytest.approx(
        [value, *gradient]
    )


def test_threads_catch_only_their_own_warnings():
    both_inside, found = threading.Barrier(2), {}

    def task(name):
        with catching() as found[name]:
            both_inside.wait()
            warnings.warn(name, AccuracyWarning, stacklevel=1)
            both_inside.wait()

    filters = list(warnings.filters)
    threads = [threading.Thread(target=task, args=(name,)) for name in "ab"]
    for action in (threading.Thread.start, threading.Thread.join):
        list(map(action, threads))
    assert found == {name: [(name, AccuracyWarning)] for name in "ab"}
    assert warnings.filters == filters


def test_fits_that_stop_short_or_lack_points_say_so():
    rows = GOOD[GOOD.star == "005"]
    with pytest.warns((ConvergenceWarning, FailedSeriesWarning)) as given:
        table = many.fit_each(GP, {"b": (rows.t, rows.y), "a": ([1], [2])}, max_iterations=1)
    assert {warning.category for warning in given} == {ConvergenceWarning, FailedSeriesWarning}
    assert table[["series", "status"]].to_numpy().tolist() == [
        ["b", "not converged"],
        ["a", "failed"],
    ]
    assert "max_iterations" in table.reason[0]
    assert "cannot settle 3 parameters" in table.reason[1]


def test_dates_parquet_and_a_label_named_like_a_result(tmp_path):
    stamps = pd.Timestamp("2024", tz="Asia/Tokyo") + pd.to_timedelta(GOOD.t, unit="D")
    GOOD.assign(t=stamps, n=GOOD.star.astype(int)).to_parquet(tmp_path / "stars.parquet")
    gp = SpInGP("Matern32(variance=1, lengthscale=3)", 0.1)
    table = many.log_likelihoods(gp, tmp_path / "stars.parquet", by="n", **COLUMNS)
    assert table.series.tolist() == list(range(12))
    expected = [gp.log_likelihood(rows.t, rows.y) for _, rows in GOOD.groupby("star")]
    assert table.log_likelihood.tolist() == pytest.approx(expected)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"by": "planet"}, "no column 'planet'"),
        ({"by": "t"}, "two roles"),
        ({"by": None}, "name the columns"),
        ({"bounds": {"nothing": (1, 2)}}, "every series failed.*bounds names"),
        ({"data": GOOD[:0]}, "no rows"),
        ({"data": [1, 2]}, "must be a Dask or pandas"),
        ({"gp": GP.replace(mean=1), "center": True}, "leave out the model's own"),
    ],
)
def test_bad_settings_are_refused(changes, message):
    with pytest.raises(InputError, match=message):
        many.fit_each(**{"gp": GP, "data": GOOD} | READING | changes)


def test_tables_and_dicts_carry_labels_exposures_offsets_and_trials(client):
    table = GOOD[GOOD.star < "002"].assign(k=lambda rows: (rows.y > 0.5) * 2, n=3, span=0.1)
    table["band"] = np.resize(["a", "b"], len(table))
    gp = SpInGP("Shared(Matern32(lengthscale=3, variance=1), {a: 1, b: 2})", likelihood="binomial")
    columns = {"series": "band", "exposure": "span", "offset": "e", "trials": "n"}
    dicts = {
        star: {role: rows[name] for role, name in ({"t": "t", "y": "k"} | columns).items()}
        for star, rows in table.groupby("star")
    }
    expected = [gp.log_likelihood(**arguments) for arguments in dicts.values()]
    reading = {"by": "star", "time": "t", "value": "k"} | columns
    for found in (
        many.log_likelihoods(gp, dicts),
        many.log_likelihoods(gp, table, **reading),
        many.log_likelihoods(gp, as_dask([table[:50], table[50:]]), client=client, **reading),
    ):
        assert found.log_likelihood.tolist() == pytest.approx(expected, abs=1e-7)


def test_a_bare_exposure_follows_its_times_into_the_shared_unit():
    u = pytest.importorskip("astropy.units")
    t, y = np.arange(20.0), np.sin(np.arange(20.0))
    days = {"t": t * u.day, "y": y, "exposure": 0.5}
    hours = {"t": 24 * t * u.hour, "y": y, "exposure": 12}
    table = many.fit_shared(GP, {"days": days, "hours": hours}, explore=False).table
    assert table.log_likelihood[1] == pytest.approx(table.log_likelihood[0])
