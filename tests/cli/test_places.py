"""Data in space, through the command, the plots and panels."""

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist

import sparsegp as library
from command_line import report, sparsegp
from sparsegp import SpInGP, fixed, kernels, many, plots, spatial
from sparsegp.io import read_pairs, read_series
from sparsegp.plots._layout import layout

FIELD = "spatial.Matern12(variance=fixed(2), lengthscale=fixed(3))"
HELD = "--kernel", f"{FIELD} * Matern12(variance=fixed(1), lengthscale=fixed(4))"
HELD += "--noise-variance", "fixed(0.1)", "--mean", "0"
AREAS = ["North", "=East", "South, W", "NA", "Isle"]
PAIRS = 'from,to\nNorth,=East\n=East,"South, W"\nNA,North\nIsle,\nUnseen,North\n'


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    stations().to_csv("stations.csv", index=False)
    rows = [
        (2000 + k, a, (k + 1) * (i + 2) % 9, 100 + 50 * i + k)
        for k in range(6)
        for i, a in enumerate(AREAS)
    ]
    frame = pd.DataFrame(rows, columns=["year", "area", "n", "pop"])
    frame.to_csv("areas.csv", index=False)
    frame[frame.year == 2003].drop(columns="year").to_csv("once.csv", index=False)
    (tmp_path / "pairs.csv").write_text(PAIRS)


def stations():
    rng = np.random.default_rng(0)
    xy = np.tile(rng.uniform(0, 9, (4, 2)).round(2), (10, 1))
    t = np.repeat(np.arange(10.0), 4)
    v = (np.sin(t / 2 + xy[:, 0]) + rng.normal(0, 0.3, 40)).round(3)
    return pd.DataFrame({"t": t, "x": xy[:, 0], "y": xy[:, 1], "v": v}).drop([2, 17])


def held():
    kernel = kernels.parse(HELD[1])
    return SpInGP(kernel, noise_variance=fixed(0.1))


def dense(data, new):
    """The mean and std under HELD, from its formula."""
    data, new = pd.DataFrame(data), pd.DataFrame(new).rename(columns={"time": "t"})

    def k(a, b):
        return 2 * np.exp(-cdist(a[["x", "y"]], b[["x", "y"]]) / 3 - cdist(a[["t"]], b[["t"]]) / 4)

    gain = np.linalg.solve(k(data, data) + 0.1 * np.eye(len(data)), k(data, new)).T
    return gain @ data.v, np.sqrt(2 - (gain * k(new, data)).sum(axis=1))


def assert_dense(data, found):
    np.testing.assert_allclose([found["mean"], found["std"]], dense(data, found), atol=1e-9)


def test_forecasts_new_places_and_updates_match_a_dense_gp():
    data = stations()
    data[data.t < 9].to_csv("old.csv", index=False)
    data[data.t == 9].to_csv("new.csv", index=False)
    found = report("fit", "old.csv", "--location=x,y", *HELD, "--forecast=2", "--out=m.json")
    assert (found["places"]["count"], found["times"]["repeated"]) == (4, 0)
    assert len(pd.DataFrame(found["predictions"])[["time", "x", "y"]].drop_duplicates()) == 8
    assert_dense(data[data.t < 9], found["predictions"])
    pd.DataFrame({"y": [1, -2], "x": [5, 5], "t": [3.5, 12]}).to_csv("at.csv", index=False)
    report("update", "m.json", "new.csv", "--out=m.json")
    found = report("predict", "m.json", "--at=at.csv")["predictions"]
    assert (found["x"], found["y"]) == ([5, 5], [1, -2])
    assert_dense(data, found)
    pd.DataFrame({"t": [3.5], "east": [1], "north": [2]}).to_csv("at.csv", index=False)
    outcome = sparsegp("predict", "m.json", "--at=at.csv")
    assert "each of the fit's places is predicted" in outcome.err
    assert len(outcome.out.splitlines()) == 1 + 4
    found = report("predict", "m.json", "--fill-gaps")["predictions"]
    assert len(found["mean"]) == 39  # one station starts late
    assert_dense(data, found)


def test_a_backtest_scores_each_place_against_its_own_past():
    data, flags = stations(), ["--horizon=2", "--windows=1", "--season=1"]
    found = report("backtest", "stations.csv", "--location=x,y", *HELD, *flags)
    rows = pd.DataFrame(found["predictions"]).drop(columns="y").rename(columns={"y_": "y"})
    np.testing.assert_allclose(rows["mean"], dense(data[data.t < 8], rows)[0], atol=1e-9)
    misses = data[data.t > 7].v.to_numpy() - np.tile(data[data.t == 7].v, 2)
    assert found["scores"][1]["rmse"] == pytest.approx(np.sqrt(np.mean(misses**2)))
    data.loc[39, "x"] = 20.0  # a place that the past lacks
    result = library.backtest(data.t, data.v, 2, 1, held(), location=data[["x", "y"]])
    naive = result.baselines.query("model == 'naive' and x == 20")["mean"]
    assert naive.item() == pytest.approx(data[data.t == 7].v.mean())
    assert len(plots.plot_backtest(result).axes) == 5


def test_the_printed_flags_give_the_default_model_of_areas_again():
    data = "once.csv", "--location=area", "--value=n", "--offset=log(pop)"
    found = report("fit", *data, "--neighbours=pairs.csv", "--likelihood=poisson", "--out=m.json")
    assert "BYM2" in found["kernel"]
    assert "<" not in "".join(found["flags"])  # which only this process could resolve
    again = report("loglik", *data, *found["flags"])
    assert again["log_likelihood"] == pytest.approx(found["log_likelihood"], abs=1e-6)
    pd.DataFrame({"area": ["Unseen", "South, W"]}).to_csv("at.csv", index=False)
    rows = report("predict", "m.json", "--at=at.csv", "--offset=0.0")["predictions"]
    assert list(rows) == ["area", "mean", "std"]
    wanted = library.load("m.json").posterior.predict_expected(None, location=rows["area"])
    np.testing.assert_allclose(rows["mean"], wanted[0])


def test_each_area_carries_its_own_offset_forward():
    kernel = "spatial.CAR(variance=fixed(1), correlation=fixed(0.5)) * Matern12(variance=fixed(1))"
    flags = "--location=area", "--neighbours=pairs.csv", "--value=n", "--offset=log(pop)"
    flags += "--likelihood=poisson", "--forecast=1", "--out=m.json", "--no-diagnostics"
    rows = report("fit", "areas.csv", *flags, "--kernel", kernel)["predictions"]
    assert rows["area"] == AREAS
    offset = np.log(105 + 50 * np.arange(5))
    wanted = library.load("m.json").posterior.predict_expected(
        [2006], location=AREAS, offset=offset
    )
    np.testing.assert_allclose(rows["mean"], wanted[0])


def test_degrees_get_the_sphere_unless_a_lengthscale_says_otherwise():
    stations().rename(columns={"x": "Longitude", "y": "lat_deg"}).to_csv("d.csv", index=False)

    def value(name, columns, field, *more):
        kernel = f"--kernel={field} * Matern12()"
        return report("loglik", name, f"--location={columns}", kernel, *more)["log_likelihood"]

    sphere = value("stations.csv", "x,y", "spatial.Matern12(metric='sphere')")
    assert value("d.csv", "lat_deg,Longitude", "spatial.Matern12()") == sphere
    assert value("stations.csv", "x,y", "spatial.Matern12()", "--metric=sphere") == sphere
    assert value("d.csv", "Longitude,lat_deg", FIELD) == value("stations.csv", "x,y", FIELD)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("areas.csv --value n --location year --neighbours pairs.csv", "line 2: '2000' is an unk"),
        ("areas.csv --value n --location area --neighbours one.csv", "one-way neighbour: 'a' has"),
        ("areas.csv --value n --location n,pop --neighbours pairs.csv", "two roles"),
        ("areas.csv --value year --time none --location n,pop --metric sphere", "line 2: 'pop'"),
        ("areas.csv --value n --neighbours pairs.csv", "with --location"),
        ("areas.csv --value n --kernel spatial.Independent()", "with --location"),
        ("areas.csv --value n --time none", "with --location"),
        ("once.csv --value n --location area --forecast 2", "--forecast needs times"),
        ("once.csv --value n --location area --kernel Matern32()", "is a kernel in time"),
        ("stations.csv --location x,y --plot p.png --place 3", "--place takes 2 coordinate"),
        ("stations.csv --location x,y --map-time 3", "is for --plot-map"),
        ("areas.csv --value n --location area --neighbours pairs.csv --out pairs.csv", "input"),
    ],
)
def test_refusals(flags, message, tmp_path):
    (tmp_path / "one.csv").write_text("a b\nb a\na c\n")
    outcome = sparsegp("fit", *flags.split())
    assert outcome.status == 2
    assert message in outcome.err


@pytest.mark.parametrize(
    "text",
    [
        "01,02\n02,3\n",
        "\ufeffa;b\r\n01;02\r\n02;3\r\n",
        "# c\n01  02\n02 3",
        ",a,b\n0,01,02\n1,02,3",
    ],
)
def test_pairs_keep_their_spelling(text, tmp_path):
    (tmp_path / "p").write_text(text, "utf-8", newline="")
    assert read_pairs("p") == [("01", "02"), ("02", "3")]


def test_a_row_of_totals_is_no_data(tmp_path):
    rows = "".join(f"x,{2000 + i},{i + 1}\n" for i in range(5))
    for last, count in [("Total,10010,3", 5), (",10010,15", 5), ("x,2005,15", 6)]:
        (tmp_path / "t").write_text(f"name,year,value\n{rows}{last}\n")
        assert len(read_series("t")) == count


def test_a_panel_takes_places():
    data = pd.concat([stations().assign(id=1), stations().assign(id=2, v=lambda own: -own.v)])
    found = many.forecast(data, 1, held(), time="t", value="v", location=["x", "y"])
    for label in (1, 2):
        own = found[found.id == label]
        np.testing.assert_allclose(own["mean"], dense(data[data.id == label], own)[0], atol=1e-9)
    areas, gp = pd.read_csv("areas.csv", keep_default_na=False), SpInGP(spatial.Independent(2), 1)
    table = many.log_likelihoods(gp, areas, by="year", value="n", location="area")
    squares = (areas.n**2).groupby(areas.year).sum()
    np.testing.assert_allclose(table.log_likelihood, -squares / 6 - 2.5 * np.log(6 * np.pi))


def test_maps_and_series_show_the_posterior():
    data = stations()
    result = held().fit(data.t, data.v, location=data[["x", "y"]])
    meshes = [ax.collections[0] for ax in plots.plot_map(result, 4.5).axes[:2]]
    x, y = meshes[0].get_coordinates().reshape(-1, 2).T
    wanted = dense(data, {"t": 4.5, "x": x, "y": y})
    np.testing.assert_allclose([mesh.get_array().ravel() for mesh in meshes], wanted, atol=1e-9)
    seen = data[["x", "y"]].iloc[0].tolist()
    axes = plots.plot_forecast(result, location=[seen, [1, 2]]).axes
    for ax, (x, y), count in zip(axes, [seen, [1, 2]], [10, 0], strict=True):
        points, line = ax.lines
        assert len(points.get_xdata()) == count
        wanted = dense(data, {"t": line.get_xdata(), "x": x, "y": y})[0]
        np.testing.assert_allclose(line.get_ydata(), wanted, atol=1e-9)


def test_a_map_of_areas_colours_each_where_it_lies():
    gp = SpInGP(spatial.BYM2(read_pairs("pairs.csv"), fixed(1), fixed(0.5)), fixed(0.2))
    result = gp.fit(None, [1, 2, 3, 4, 5], location=AREAS)
    positions = {area: (i, i * i) for i, area in enumerate([*AREAS, "Unseen"])}
    marks = plots.plot_map(result, positions=positions).axes[0].collections[0]
    wanted, _ = result.posterior.predict(None, location=list(positions))
    np.testing.assert_allclose(marks.get_array(), wanted[marks.get_offsets()[:, 0].astype(int)])


def test_compare_checks_a_constrained_matrix():
    flags = "--location=area", "--neighbours=pairs.csv", "--value=n", "--kernel=spatial.BYM2()"
    [row] = report("compare", "once.csv", *flags, "--backend=superlu", "--repeats=1")["rows"]
    assert (row["status"], row["reference"]) == ("ok", "refined")
    assert row["error"] < 1e-10


@pytest.mark.parametrize("side", [5, 26])
def test_a_layout_keeps_neighbours_close_and_parts_apart(side):
    cells = np.argwhere(np.ones((side, side)))
    adjacency = np.pad(cdist(cells, cells) == 1, (0, 2))  # and two islands
    distances = cdist(*[layout(adjacency.astype(float))] * 2) + 9 * np.eye(len(adjacency))
    assert distances[adjacency].max() < 2
    assert distances.min() > 0.1
    assert distances[-2:].min() > 1
