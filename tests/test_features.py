"""Every feature against every consumer: each cell matches a dense GP, or is in the table of limits.

The features are in support/features.py, and the refusals in support/limits.py. A consumer is one
function here. It takes a case, and returns any of these by name:

- `log_likelihood`; the derivatives by `parameters`, `y`, `yerr` and `offset`;
- `prediction`, the mean and variance at the case's new rows;
- `model`, if the answers are those of a model that it fitted.
"""

import contextlib
import functools
import json
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest

import command_line
import limits
import sparsegp
from features import FEATURES, MISSING, MIXES, Case, Dense, with_needs
from partitions import as_folder, cut
from routes import ROUTES
from sparsegp import LinearMean, distributed, many
from sparsegp.errors import ConvergenceWarning, InputError

CONSUMERS = {}
# These skip a mix that a larger working one contains.
SLOW = "Saving", "`auto_fit`", "`sparsegp compare`"
case_of = functools.cache(Case)


def consumer(name):
    return lambda function: CONSUMERS.setdefault(name, function)


def on_backend(route, case):
    structured = route == "structured"
    gp = case.gp.replace(backend="btd" if structured else route, structured=structured)
    value, gradient = gp.log_likelihood_and_gradient(**case.data)
    prediction = gp.condition(**case.data).predict(case.t_new, **case.new)
    return {"log_likelihood": value, "parameters": gradient, "prediction": prediction}


CONSUMERS |= {route: functools.partial(on_backend, route) for route in ROUTES}
ASSEMBLED = "An assembled matrix"  # in the table of limits, every route but the structured one
GROUPS = dict.fromkeys(ROUTES[1:], ASSEMBLED)


def differentiable(case):
    """The columns that have a derivative. Counts have none."""
    counts = case.gp.likelihood and case.gp.likelihood.discrete
    return [name for name in ("y", "yerr", "offset")[bool(counts) :] if name in case.data]


def values_of(gp):
    return np.array(list(gp.parameters.values()))


def elsewhere(gp):
    """With other values, so that a consumer must use those that it is handed."""
    return gp.with_parameters({name: 2 * value for name, value in gp.parameters.items()})


@consumer("`gradients`")
def gradients(case):
    found = case.gp.gradients(**case.data)
    names = "log_likelihood", "parameters", *differentiable(case)
    return {name: getattr(found, name) for name in names}


@consumer("`log_likelihood_batch`")
def batch(case):
    values = np.outer([1.5, 1, -1], values_of(case.gp))
    found = elsewhere(case.gp).log_likelihood_batch(values, **case.data)
    assert found[0] != found[1]
    assert found[2] == -np.inf
    return {"log_likelihood": found[1]}


def through_bridge(bridge, case, values, *columns):
    parameters = {name: values[at] for at, name in enumerate(case.gp.parameters)}
    data = case.data | dict(zip(differentiable(case), columns, strict=True))
    return bridge.log_likelihood(elsewhere(case.gp), parameters, **data)


def bridged(case, function):
    """`function` gives log p, and its derivative by each of its arguments."""
    names = differentiable(case)
    found = function(values_of(case.gp), *map(case.data.get, names))
    return dict(zip(("log_likelihood", "parameters", *names), map(np.asarray, found), strict=True))


@consumer("JAX")
def in_jax(case):
    jax = pytest.importorskip("jax")

    def function(*inputs):
        log_p = functools.partial(through_bridge, sparsegp.jax, case)
        value, slopes = jax.value_and_grad(log_p, range(len(inputs)))(*inputs)
        return value, *slopes

    with jax.enable_x64():
        return bridged(case, jax.jit(function))


@consumer("PyMC")
def in_pymc(case):
    pytensor = pytest.importorskip("pytensor")
    inputs = [sparsegp.pymc.pt.dvector() for _ in range(1 + len(differentiable(case)))]
    with pytensor.config.change_flags(cxx=""):
        value = through_bridge(sparsegp.pymc, case, *inputs)
        outputs = [value, *pytensor.grad(value, inputs)]
        mode = pytensor.compile.Mode("py", None)
        return bridged(case, pytensor.function(inputs, outputs, mode=mode))


def frame_of(case):
    return pd.DataFrame({name: column.ravel() for name, column in case.data.items()})


def column_names(case):
    """The keywords that name the columns of `frame_of`."""
    keywords = {"t": "time", "y": "value", "yerr": "error"}
    return {
        keywords.get(name, name): [name] if name == "covariates" else name for name in case.data
    }


@consumer("Partitions")
def in_partitions(case):
    folder = as_folder(cut(frame_of(case).sort_values("t"), [1, 9]), case.folder / "parts")
    with distributed.PartitionedSeries(folder, **column_names(case)) as series:
        value, gradient = series.log_likelihood_and_gradient(case.gp)
        prediction = series.predict(case.gp, case.t_new, **case.new)
    return {"log_likelihood": value, "parameters": gradient, "prediction": prediction}


@consumer("`many`")
def among_many(case):
    shorter = {name: column[2:] for name, column in case.data.items()}
    row = many.log_likelihoods(case.gp, {1: shorter, 2: case.data}, gradient=True).iloc[1]
    gradient = [row[f"gradient.{name}"] for name in case.gp.parameters]
    return {"log_likelihood": row["log_likelihood"], "parameters": gradient}


@consumer("The estimator")
def estimator(case):
    pytest.importorskip("sklearn")
    data, new = dict(case.data), dict(case.new)
    X = np.column_stack([data.pop("t"), *data.pop("covariates", np.zeros((0, 0))).T])
    X_new = np.column_stack([case.t_new, *new.pop("covariates", np.zeros((0, 0))).T])
    fitted = sparsegp.sklearn.SpInGPRegressor(**case.arguments, optimize=False).fit(X, **data)
    prediction = fitted.posterior_.predict(case.t_new, **case.new)
    if not case.gp.likelihood:
        new |= {"offset": 0} if "offset" in data else {}
        mean, std = fitted.predict(X_new, return_std=True, **new)
        prediction = mean, std**2
    return {"log_likelihood": fitted.log_marginal_likelihood_value_, "prediction": prediction}


@contextlib.contextmanager
def unconverged():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        yield


def of_fit(case, result, t_new):
    """A fit keeps the features that it was given."""
    model = result.model
    assert type(model.likelihood) is type(case.gp.likelihood)
    assert (model.inference, model.transform) == (case.gp.inference, case.gp.transform)
    assert (model.lags.keys(), model.labels) == (case.gp.lags.keys(), case.gp.labels)
    assert "LinearMean" not in case.features or model.mean.degree == case.gp.mean.degree
    assert "zero noise" not in case.features or model.noise_variance == 0
    prediction = result.posterior.predict(t_new, **case.new)
    return {"model": model, "log_likelihood": result.log_likelihood, "prediction": prediction}


@consumer("Saving")
def fitted_and_saved(case):
    with unconverged():
        result = case.gp.fit(**case.data, explore=False, max_iterations=2)
    pickle.loads(pickle.dumps(result)).save(case.folder / "model.json")
    loaded = sparsegp.load(case.folder / "model.json")
    assert loaded.model.clock == case.gp.clock
    return of_fit(case, loaded, case.t_new)


@consumer("`update`")
def updated(case):
    """A late row, and then rows in order of time, with forecasts beyond them all."""
    order = np.argsort(case.data["t"])
    first, *others = (
        {name: column[order[rows]] for name, column in case.data.items()}
        for rows in (np.r_[:3, 4:12], [3], [13, 12], [], np.s_[14:])
    )
    result = sparsegp.FitResult(
        case.gp, case.gp.condition(**first).data, case.gp.log_likelihood(**first), True
    )
    for rows in others:
        result = result.update(rows.pop("t"), rows.pop("y"), **rows)
    later = case.t_new + np.ptp(case.data["t"])
    np.testing.assert_allclose(
        result.posterior.predict(later, **case.new),
        case.gp.condition(**case.data).predict(later, **case.new),
        rtol=1e-7,
    )
    return of_fit(case, result, case.t_new)


@consumer("`auto_fit`")
def default_model(case):
    stated = {name: value for name, value in case.stated.items() if name != "kernel"}
    if isinstance(stated.get("mean"), dict):
        del stated["mean"]
    data, t_new = dict(case.data), case.t_new
    if "clock" in stated:
        stated["zone"], data["t"], t_new = stated.pop("clock"), dates(data["t"]), dates(t_new)
    with unconverged():
        result = sparsegp.auto_fit(**data, **{"transform": None} | stated, threads=1)
    return of_fit(case, result, t_new)


def dates(days):
    return pd.to_datetime(np.rint(days * 86400e6).astype(np.int64), unit="us", utc=True)


def command(name, case, *more):
    frame = frame_of(case)
    if case.gp.clock:
        frame["t"] = dates(case.data["t"])
    frame.to_csv(case.folder / "data.csv", index=False)
    gp, flags = case.gp, {"kernel": case.gp.kernel, "threads": 1}
    flags |= dict(zip(column_names(case), case.data, strict=True))
    if "covariates" in flags:
        flags["covariate"] = flags.pop("covariates")
    flags |= {"trend": gp.mean.degree} if isinstance(gp.mean, LinearMean) else {"mean": gp.mean}
    flags |= {"lag": gp.lags} if gp.lags else {}
    names = "noise_variance", "transform", "likelihood", "inference", "clock"
    flags |= {name.replace("_", "-"): case.arguments.get(name) for name in names}

    def text(value):
        return ",".join(f"{k}={v}" for k, v in value.items()) if isinstance(value, dict) else value

    words = [f"--{flag}={text(value)}" for flag, value in flags.items() if value is not None]
    outcome = command_line.sparsegp(name, case.folder / "data.csv", *words, *more, "--json")
    if outcome.status == 2:
        raise InputError(outcome.err)
    assert outcome.status == 0, outcome.err
    return json.loads(outcome.out)


@consumer("`sparsegp loglik`")
def loglik_command(case):
    found = command("loglik", case, "--gradient")
    gradient = [found["gradient"][name] for name in case.gp.parameters]
    return {"log_likelihood": found["log_likelihood"], "parameters": gradient}


@consumer("`sparsegp compare`")
def compare_command(case):
    found = command("compare", case, "--backend=btd", "--task=solve", "--repeats=1")
    structured, *assembled = (row["status"] for row in found["end_to_end"] + found["rows"])
    assert structured == "ok"
    assert set(assembled) == {"refused" if "zero noise" in case.features else "ok"}
    return {"log_likelihood": found["log_likelihood"]}


def assert_matches_dense(case, found):
    dense = Dense(found.pop("model"), case) if "model" in found else case.dense
    for name, answer in found.items():
        if name == "log_likelihood":
            assert answer == pytest.approx(dense.log_likelihood, rel=1e-7)
        elif name == "prediction":
            np.testing.assert_allclose(answer, (dense.mean, dense.variance), rtol=1e-5, atol=1e-7)
        else:
            direction, slope = dense.slope(name)
            size = np.abs(direction) @ np.abs(answer)
            assert direction @ answer == pytest.approx(slope, abs=1e-5 * size), name
            assert name == "parameters" or answer[MISSING] == 0


def assert_refused(function, case, row):
    try:
        function(case)
    except (InputError, TypeError) as error:
        assert isinstance(error, InputError) or "unexpected keyword argument" in str(error)
    else:
        pytest.fail(f"this works now: delete {row[:2]} from {limits.__file__}, and run that file")


def limit_of(name, mix):
    involved = {GROUPS.get(name, name), *with_needs(mix)}
    return next((row for row in limits.LIMITS if {*row[:2]} <= involved), None)


def cells():
    for name in CONSUMERS:
        working = [{*with_needs(mix)} for mix in MIXES if not limit_of(name, mix)]
        for mix in MIXES:
            if not (name in SLOW and any({*with_needs(mix)} < other for other in working)):
                yield pytest.param(name, mix, id=f"{name}-{'+'.join(mix) or 'plain'}")


@pytest.mark.parametrize(("name", "mix"), list(cells()))
def test_a_cell_matches_a_dense_gp_or_is_a_listed_refusal(name, mix, tmp_path):
    case = case_of(mix)
    case.folder = tmp_path
    if row := limit_of(name, mix):
        assert_refused(CONSUMERS[name], case, row)
    else:
        assert_matches_dense(case, CONSUMERS[name](case))


@pytest.mark.parametrize("row", limits.LIMITS, ids=lambda row: "+".join(row[:2]))
def test_each_limit_is_needed(row, tmp_path):
    """Alone, since in a mix another limit could stand in for it."""
    names = [name for name in row[:2] if name in FEATURES]
    case = Case(["Poisson" if name == "a likelihood" else name for name in names])
    case.folder = tmp_path
    name = "btd" if row[0] in (*FEATURES, ASSEMBLED) else row[0]
    assert_refused(CONSUMERS[name], case, row)


def test_the_manual_has_the_table_of_limits():
    assert limits.PAGE.read_text("utf-8") == limits.page(), "run python tests/support/limits.py"
