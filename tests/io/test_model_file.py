import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sparsegp
from sparsegp import FitResult, LinearMean, SpInGP, fixed
from sparsegp._data.observations import Observations
from sparsegp._storage import model_file
from sparsegp.errors import InputError, SparseGPWarning
from sparsegp.io.about import About

SAMPLE = Path(__file__).with_name("model_version_1.json")
LATEST = SAMPLE.with_name("model_version_3.json")
SHARED = 'Shared(SHO(), weights={"z": fixed(1), "degree": -0.5}, slopes={"01": None})'
LABELS = ["z", "01", "degree"]


def result_of(model, t=(2.0, 0.1, 1 / 3), y=(1.0, np.nan, -0.0), **data):
    return FitResult(model, Observations.read(t, y, **data), -1 / 7, False, "é", 3, {"a": [1]})


@pytest.mark.parametrize(
    "result",
    [
        result_of(SpInGP("Matern32()")),
        result_of(SpInGP("RBF(order=4) * Cosine(period=fixed(0.1))", fixed(0.3), 1 / 3, threads=1)),
        result_of(SpInGP("SHO()", 0, form="augmented", structured=False), yerr=[0.1, np.nan, 0.3]),
        result_of(SpInGP("Matern12()", 0.1, LinearMean(1, 2.5, 0.7)), covariates=[1, np.nan, 3]),
        result_of(SpInGP(SHARED), series=LABELS),
        result_of(SpInGP(SHARED, 0.2, LinearMean(), lags={"z": None}), series=["z", "01", "z"]),
        result_of(
            SpInGP(SHARED, {"z": fixed(1), "degree": 0, "01": 2}, {"degree": 1}, lags={"z": -1}),
            yerr=0.1,
            series=LABELS,
            exposure=[0, np.nan, 0.3],
        ),
        result_of(SpInGP("Matern12()"), series=['"\n', "\udc80", "é"]),
        result_of(SpInGP("Matern12()"), exposure=0.5, offset=[1, np.nan, -1]),
        result_of(SpInGP("SHO()", likelihood="binomial", inference="ep"), trials=[3, np.nan, 1]),
        result_of(SpInGP(SHARED, likelihood="student-t(0.1, fixed(3))"), series=LABELS),
        result_of(
            SpInGP("Matern52()"), t=np.array(["2024-01-01T01", "2024-01-02", "2023"], "M8[s]")
        ),
    ],
)
def test_the_round_trip_is_exact(result, tmp_path):
    result.save(tmp_path / "m.json")
    json.loads((tmp_path / "m.json").read_text(), parse_constant=pytest.fail)
    loaded = sparsegp.load(tmp_path / "m.json")
    assert loaded.model.__reduce__() == result.model.__reduce__()
    for name in ("log_likelihood", "converged", "message", "evaluations", "metadata"):
        assert getattr(loaded, name) == getattr(result, name)
    assert list(loaded.parameters) == list(result.parameters)
    assert list(loaded.data.series or ()) == list(result.data.series or ())
    for name in ("t", "y", "yerr", "covariates", "exposure", "offset", "trials", "calendar"):
        np.testing.assert_equal(getattr(loaded.data, name), getattr(result.data, name))
    np.testing.assert_equal(loaded.posterior.leave_one_out(), result.posterior.leave_one_out())


def test_version_1_still_loads_and_predicts():
    result = sparsegp.load(SAMPLE)
    about = About.from_metadata(result.metadata, result.data.calendar)
    assert (about.axis.kind, about.value_name) == ("date", "level")
    t, y = np.array([19723, 19724, 19726]), np.array([1.5, 2.5, 2.0])
    covariance = 2 * np.exp(-np.abs(t[:, None] - t) / 3) + np.diag(0.25 + np.array([1, 4, 1]) / 100)
    expected = 1 + 2 * np.exp(-(19727 - t) / 3) @ np.linalg.solve(covariance, y - 1)
    assert result.posterior.predict([19727.0])[0] == pytest.approx(expected, rel=1e-12)


def test_version_2_still_loads_and_predicts():
    result = sparsegp.load(SAMPLE.with_name("model_version_2.json"))
    assert result.priors == {"noise_variance": sparsegp.priors.LogNormal(0.25, 1)}
    assert (result.data.time_kind, result.data.units.y) == (("durations", "h"), "Jy")
    t, y = np.array([0, 1, 3]), np.array([1.5, 2.5, 2.0])
    noise = result.model.noise_variance + (0.1 / y) ** 2
    covariance = 2 * np.exp(-np.abs(t[:, None] - t) / 3) + np.diag(noise)
    expected = 1 + 2 * np.exp(-(4 - t) / 3) @ np.linalg.solve(covariance, np.log(y) - 1)
    found = result.posterior.latent.predict(np.timedelta64(4, "D"))[0]
    assert found == pytest.approx(expected, rel=1e-12)


def test_version_3_still_loads_and_predicts():
    result = sparsegp.load(LATEST)
    kernel = 'Shared(Matern12(variance=2, lengthscale=3), weights={"a": 1, "01": -0.5})'
    model = SpInGP(
        kernel, None, {"a": 0.5}, lags={"01": fixed(1)}, likelihood="binomial", inference="ep"
    )
    assert result.model.__reduce__() == model.__reduce__()
    more = {
        "series": ["a", "01", "a"],
        "exposure": [0, 0.5, 1],
        "offset": -0.25,
        "trials": [4, 5, 6],
    }
    expected = model.condition([0, 1, 3], [1, 5, 2], **more).predict([4], series="01")
    np.testing.assert_allclose(result.posterior.predict([4], series="01"), expected, rtol=1e-12)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ('"01", "a"]', '"01", "b"]'),
        ("[1, 0, 1]", "[1, 1, 0]"),
        ("5.0, 6.0", "5.0, 7.0"),
        ("-0.25]", "0.25]"),
    ],
)
def test_the_checksum_covers_the_keys_of_version_3(tmp_path, old, new):
    (tmp_path / "m.json").write_text(LATEST.read_text().replace(old, new))
    with pytest.raises(InputError, match="checksum"):
        sparsegp.load(tmp_path / "m.json")


def test_only_new_settings_need_a_later_version(tmp_path):
    def version(result):
        result.save(tmp_path / "m.json")
        loaded = sparsegp.load(tmp_path / "m.json")
        assert (loaded.model.transform, loaded.priors) == (result.model.transform, result.priors)
        return json.loads((tmp_path / "m.json").read_text())["version"]

    result = result_of(SpInGP("Matern32()"), t=np.array([1, 2, 4], "m8[h]"))
    assert version(result) == 1
    assert version(result_of(SpInGP("Matern32()", transform="log"), y=[1, 2, 3])) == 2
    result.priors["noise_variance"] = sparsegp.priors.Gamma(2, 1 / 3)
    assert version(result) == 2
    assert version(result_of(SpInGP("Matern32()"), exposure=1)) == 3
    assert version(result_of(SpInGP("Matern32()"), series="a")) == 3
    assert version(result_of(SpInGP("Matern32()", likelihood="poisson"))) == 3


def test_a_kernel_that_is_not_imported_is_no_damage(tmp_path):
    document = json.loads(SAMPLE.read_text())
    document["model"]["kernel"] = "Elsewhere(variance=1.0)"
    document["sha256"] = model_file._digest(document)
    (tmp_path / "m.json").write_text(json.dumps(document))
    with pytest.raises(InputError, match="import the module") as caught:
        sparsegp.load(tmp_path / "m.json")
    assert "damaged" not in str(caught.value)


def test_what_cannot_be_saved_leaves_the_old_file(tmp_path):
    path = tmp_path / "m.json"
    path.write_text("old")
    with pytest.raises(InputError, match="mean is a function"):
        result_of(SpInGP("Matern32()", mean=np.sin)).save(path)
    with pytest.raises(InputError, match="mean is a function"):
        result_of(SpInGP("Matern32()", mean={"a": np.sin}), series="a").save(path)
    result = result_of(SpInGP("Matern32()"))
    result.metadata["when"] = object()
    with pytest.raises(InputError, match="metadata cannot be saved"):
        result.save(path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"version": 1', '"version": 99', "newer sparsegp.*upgrade"),
        ('"version": 1', '"version": "1"', "damaged"),
        ('"sparsegp-model"', '"other"', "not a sparsegp model"),
        ("2.5", "2.6", "checksum"),
        ("fixed(3.0)", "fixed(8.0)", "checksum"),
        ('"data"', '"date"', "'data' is absent"),
        ("\n}", "", "not valid JSON"),
    ],
)
def test_damaged_and_newer_files(tmp_path, old, new, message):
    (tmp_path / "m.json").write_text(SAMPLE.read_text().replace(old, new))
    with pytest.raises(InputError, match=message):
        sparsegp.load(tmp_path / "m.json")


def test_a_reformatted_file_still_loads(tmp_path):
    text = json.dumps(json.loads(SAMPLE.read_text()), indent=4, sort_keys=True)
    (tmp_path / "m.json").write_text(text.replace(".0,", ","), encoding="utf-16", newline="\r\n")
    assert sparsegp.load(tmp_path / "m.json").data.y.tolist() == [1.5, 2.5, 2]


def test_a_backend_that_is_not_here_gives_way(tmp_path):
    document = json.loads(SAMPLE.read_text())
    del document["sha256"]
    document["model"]["backend"] = "elsewhere"
    (tmp_path / "m.json").write_text(json.dumps(document))
    with pytest.warns(SparseGPWarning, match="not available here"):
        assert sparsegp.load(tmp_path / "m.json").model.backend == "auto"


@given(st.data(), st.sampled_from([None, True, -1, 1e999, "x", [], [["x"]], {}, {"a": 1}]))
def test_any_wrong_entry_is_loaded_or_refused_clearly(tmp_path_factory, data, junk):
    document = json.loads(data.draw(st.sampled_from([SAMPLE, LATEST])).read_text())
    del document["sha256"], document["model"]["backend"]
    section = data.draw(st.sampled_from(["model", "fit", "data", "metadata"]))
    document[section][data.draw(st.sampled_from(sorted(document[section])))] = junk
    document["model"]["backend"] = "auto"
    path = tmp_path_factory.mktemp("model") / "m.json"
    path.write_text(json.dumps(document))
    try:
        result = sparsegp.load(path)
    except InputError as error:
        assert "damaged" in str(error)
    else:
        assert result.n == 3
