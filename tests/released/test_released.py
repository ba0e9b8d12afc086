"""What a release offered, and what was stored with it, keeps working."""

import dataclasses
import importlib
import inspect
import pickle
import pkgutil
import re
from pathlib import Path

import numpy as np
import pytest

import sparsegp
from sparsegp import cli, kernels
from sparsegp.kernels.parameters import Status

HOMES = {
    "sparsegp.distributed.series": "PartitionedFit PartitionedSeries",
    "sparsegp.errors": "ApproximationWarning ConvergenceWarning",
    "sparsegp.io.axis": "TimeAxis",
    "sparsegp.io.options": "ReadOptions",
    "sparsegp.io.series": "Series",
    "sparsegp.kernels.anchored": "IntegratedWiener Linear Wiener",
    "sparsegp.kernels.base": "Kernel Product Sum",
    "sparsegp.kernels.parameters": "Fixed",
    "sparsegp.kernels.periodic": "Periodic QuasiPeriodic",
    "sparsegp.kernels.stationary": "Constant Cosine Matern12 Matern32 Matern52 Matern72 RBF SHO",
    "sparsegp.likelihoods": "Bernoulli Binomial Likelihood NegativeBinomial Poisson StudentT",
    "sparsegp.many": "SharedFit",
    "sparsegp.many.rows": "FailedSeriesWarning",
    "sparsegp.means": "LinearMean",
    "sparsegp.model": "SpInGP",
    "sparsegp.observations": "Observations",
    "sparsegp.posterior": "Posterior",
    "sparsegp.results": "FitResult",
    "sparsegp.routing": "Explanation",
    "sparsegp.sklearn": "SpInGPRegressor",
    "sparsegp_backends.choice": "Choice",
    "sparsegp_backends.contract": "Backend Pivots Settings Solver Work",
    "sparsegp_backends.errors": "AccuracyWarning BackendUnavailableError InputError NumericalError "
    "PerformanceWarning PivotError SolverError SparseGPError SparseGPWarning TooLargeError",
    "sparsegp_backends.factor": "Factor",
    "sparsegp_backends.matrix": "SymmetricMatrix",
    "sparsegp_backends.registry": "Description",
}


@pytest.fixture(scope="module")
def listed(shared_data):
    files = sorted((shared_data.parent / "released").glob("*.txt"))
    assert files
    return [line for file in files for line in file.read_text().splitlines() if line[0] != "#"]


def unpickled(commit):
    return pickle.loads((Path(__file__).parent / f"{commit}.pickle").read_bytes())


@pytest.fixture(scope="module", params=["7a8aaf5", "03e9a69"])
def stored(request):
    return unpickled(request.param)


def test_every_name_keeps_its_arguments_in_order(listed):
    for line in (line for line in listed if not line.startswith("command ")):
        path, _, arguments = line.rstrip(")").partition("(")
        parent, name = pkgutil.resolve_name(path.rpartition(".")[0]), path.rpartition(".")[2]
        assert hasattr(parent, name), line
        if arguments:
            wanted = arguments.split(", ")
            found = inspect.signature(getattr(parent, name)).parameters
            assert [each for each in found if each in wanted] == wanted, line
            for new in (found[each] for each in found if each not in ("self", *wanted)):
                optional = new.default is not new.empty or new.kind is new.VAR_KEYWORD
                last = list(found).index(new.name) > list(found).index(wanted[-1])
                assert optional and (last or new.kind is new.KEYWORD_ONLY), f"{line}: {new}"


def test_every_flag_is_still_offered(listed, capsys):
    commands = [line.split()[1:] for line in listed if line.startswith("command ")]
    assert commands
    for command, *flags in commands:
        with pytest.raises(SystemExit):
            raise SystemExit(cli.main([command, "--help"]))
        assert set(flags) <= set(re.findall(r"--[\w-]+", capsys.readouterr().out)), command


@pytest.mark.parametrize("module", HOMES)
def test_classes_keep_their_module_paths(module):
    for name in HOMES[module].split():
        assert inspect.isclass(getattr(importlib.import_module(module), name))


def test_pickled_models_give_the_answers_that_they_gave(stored):
    t, y, gp, result = (stored[name] for name in ("t", "y", "gp", "result"))
    assert gp.log_likelihood(t, y) == pytest.approx(stored["log_likelihood"], rel=1e-13)
    assert gp.kernel.parts[1] == kernels.Wiener(kernels.fixed(0.01), -1)
    np.testing.assert_allclose(stored["posterior"].predict(t + 0.3), stored["prediction"], 1e-11)
    again = pickle.loads(pickle.dumps(result))
    for each in (result, again):
        found = each.posterior.predict(stored["days"] + np.timedelta64(3, "D"))
        np.testing.assert_allclose(found, stored["dated_prediction"], 1e-10)
        assert (each.n, each.aic) == (24, pytest.approx(stored["aic"]))
    fresh = dataclasses.replace(result)
    assert fresh.standard_errors == pytest.approx(stored["standard_errors"], rel=1e-4)


def test_pickled_series_likelihoods_and_estimators_give_the_answers_that_they_gave(tmp_path):
    stored = unpickled("03e9a69")
    t, y, result = stored["t"], stored["y"], stored["prior_result"]
    for posterior, expected in stored["posteriors"]:
        np.testing.assert_allclose(posterior.leave_one_out(), expected, 1e-7)
    found = stored["estimator"].predict(t[:, None] + 0.3)
    np.testing.assert_allclose(found, stored["estimated"], 1e-10)
    old, new = stored["gradients"], stored["gp"].gradients(t, y, 0.1)
    for name in ("parameters", "y", "variance", "yerr"):
        np.testing.assert_allclose(getattr(dataclasses.replace(old), name), getattr(new, name))
    result.save(tmp_path / "model.json")
    assert sparsegp.load(tmp_path / "model.json").priors == result.priors


def test_a_pickled_result_can_be_saved(stored, tmp_path):
    stored["result"].save(tmp_path / "model.json")
    found = sparsegp.load(tmp_path / "model.json").posterior.predict(
        stored["days"] + np.timedelta64(3, "D")
    )
    np.testing.assert_allclose(found, stored["dated_prediction"], 1e-10)


def test_pickled_records_are_whole(stored):
    assert stored["explanation"] == stored["gp"].explain(stored["t"])
    for summary, count in ((stored["partitioned"], 24), (stored["shared"], 48)):
        assert summary.bic == pytest.approx(3 * np.log(count) - 2 * summary.log_likelihood)
    np.testing.assert_allclose(stored["series"].take([0, 5]).y, stored["y"][[0, 5]])
    assert stored["axis"].format(np.array([0.5])) == ["1970-01-01 13:00:00+01:00"]
    assert stored["status"] is Status.FIXED
    for name in ("options", "series", "settings", "choice", "description", "partitioned", "shared"):
        assert type(dataclasses.replace(stored[name])) is type(stored[name])  # reads every field
