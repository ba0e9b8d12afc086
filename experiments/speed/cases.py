"""The pairs of calls whose times run.py compares."""

import functools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import celerite2
import numpy as np

from sparsegp import LinearMean, SpInGP, auto_fit, kernels, likelihoods
from sparsegp.bench.cells import Cell
from sparsegp.bench.engines.jax_peers import Celerite2Jax
from sparsegp.bench.engines.peers import Celerite2
from sparsegp.bench.problems import Series, kernel_of

Call = Callable[[], Any]
SEED = 2500  # the code was tuned on lower seeds
NOISE = 0.01
TUNED = " (tuned on)"


class Pair(NamedTuple):
    """The ratio is the time of `first` over that of `second`. Any `answer` must agree."""

    case: str
    first: Call
    second: Call
    answer: Callable[[Any], Any] | None = None
    repeats: int = 5


class Work(NamedTuple):
    title: str
    target: float
    at_least: bool  # and not at most
    pairs: Callable[[float], Iterator[Pair]]  # of a factor on the number of points


def drawn(kernel: Any, count: float, step: float = 0.0, **columns: Any) -> Series:
    """With a `step`, the gaps are exponential. Without, they are those of the other experiments."""
    rng, count = np.random.default_rng(SEED), int(count)
    t = np.cumsum(rng.exponential(step, count) if step else rng.uniform(0.02, 0.18, count))
    f = SpInGP(kernel).sample(t, rng=rng, **columns)[0]
    return Series(t, f + rng.normal(0, NOISE**0.5, count))


def model(kernel: Any, threads: int = 1, **settings: Any) -> SpInGP:
    return SpInGP(kernel, NOISE, threads=threads, **settings)


def gradient(gp: SpInGP, data: Series, **columns: Any) -> Call:
    return functools.partial(gp.log_likelihood_and_gradient, data.t, data.y, **columns)


def likelihood(gp: SpInGP, data: Series, **columns: Any) -> Call:
    return functools.partial(gp.log_likelihood, data.t, data.y, **columns)


def oscillators(count: float, sizes: tuple[int, ...]) -> Iterator[tuple[str, Any, Series]]:
    """Steps of a third of a period are too long for an oscillator's Taylor series."""
    for b, step in [(2, 0.0), (4, 0.0), (12, 0.0), *((b, 1.0) for b in sizes)]:
        kernel, name = kernel_of(f"sho:{b}"), f"b = {b}" + (", long steps" if step else TUNED)
        yield name, kernel, drawn(kernel, count, step)


def likelihoods_against_celerite2(scale: float) -> Iterator[Pair]:
    for name, kernel, data in oscillators(1e6 * scale, (2, 4, 5, 8, 12)):
        gp = model(kernel, 2)
        yield Pair(name, Celerite2(Cell(), gp, data).likelihood(), likelihood(gp, data), float, 3)


def gradients_against_celerite2(scale: float) -> Iterator[Pair]:
    for name, kernel, data in oscillators(1e6 * scale, (2, 6)):
        if kernel.state_dim > 4:  # the peer would take gigabytes
            name, data = f"{name}, N = 1e5", Series(*(own[: len(own) // 10] for own in data[:2]))
        gp = model(kernel, 2)
        peer = Celerite2Jax(Cell(threads=2), gp, data).gradient()
        yield Pair(name, peer, gradient(gp, data), lambda found: float(found[0]), 3)


def walkers(_: float) -> Iterator[Pair]:
    for name, kernel, data in oscillators(1000, (4, 6)):
        gp, rng = model(kernel), np.random.default_rng(SEED)
        data = data._replace(yerr=rng.uniform(0.05, 0.2, len(data.t)))
        peer = Celerite2(Cell(), gp, data)
        sets = peer.start * rng.lognormal(0, 0.05, (32, len(peer.start)))
        theirs = functools.partial(lambda one, sets: [*map(one, sets)], peer.likelihood_at(), sets)
        yield Pair(name, theirs, functools.partial(gp.log_likelihood_batch, sets, *data), list, 15)


def prior_draws(scale: float) -> Iterator[Pair]:
    def theirs(kernel: Any, t: Any) -> Any:
        terms = [
            celerite2.terms.SHOTerm(sigma=own.variance**0.5, rho=own.period, Q=own.quality)
            for own in kernel.summands
        ]
        whole = celerite2.terms.TermSum(*terms) if terms[1:] else terms[0]
        return celerite2.GaussianProcess(whole, t=t, check_sorted=False).sample()

    for name, kernel, data in oscillators(1e5 * scale, (2, 8)):
        ours = functools.partial(model(kernel).sample, data.t, rng=SEED)
        yield Pair(name, functools.partial(theirs, kernel, data.t), ours)


def others(count: float) -> Iterator[tuple[str, Any, Series]]:
    texts = "Matern12()", "Matern52() + Matern32(lengthscale=9)", "QuasiPeriodic(period=7, order=3)"
    for text in ("sho:2", "sho:4", *texts):
        kernel = kernel_of(text)
        yield text + TUNED * text.startswith("sho"), kernel, drawn(kernel, count, 0.3)


def posterior_draws(scale: float) -> Iterator[Pair]:
    for name, kernel, data in others(1e5 * scale):
        posterior = model(kernel).condition(data.t, data.y)
        new = np.sort(np.random.default_rng(SEED).uniform(0, data.t[-1], len(data.t)))
        draw = functools.partial(posterior.sample, new, rng=SEED)
        yield Pair(name, draw, functools.partial(posterior.predict, new))


def linear_means(scale: float) -> Iterator[Pair]:
    for name, kernel, data in others(1e5 * scale):
        with_mean = model(kernel, mean=LinearMean(2))
        yield Pair(name, gradient(with_mean, data), gradient(model(kernel), data))


def rbfs(call: Callable[[SpInGP, Series], Call], scale: float) -> Iterator[Pair]:
    for order, lengthscale in [(10, 3), (10, 0.5), (6, 8), (16, 8)]:
        kernel = kernels.RBF(1, lengthscale, order)
        data, same = drawn(kernel, 1e5 * scale), model(kernel_of(f"sho:{order}"))
        name = f"order {order}, {10 * lengthscale:g} steps long" + TUNED * (lengthscale == 3)
        yield Pair(name, call(model(kernel), data), call(same, data), repeats=3)


def regressors(scale: float) -> Iterator[Pair]:
    for text in (
        "Matern32() + Cosine(period=7)",
        "Matern52(lengthscale=5) + Linear(variance=1e-7) + Constant()",
        "SHO(period=3) + Matern12() + Cosine(period=11) + Cosine(period=29)",
        "Matern32(lengthscale=30) + Periodic(period=7, order=3) + Periodic(period=365, order=10)",
        "Matern32() + QuasiPeriodic(period=5, decay=50, order=2) + Periodic(period=24, order=6)",
        "Periodic(period=7, order=5)",
    ):
        gp, data = model(text), drawn(text, 1e5 * scale, 0.3)
        yield Pair(text + TUNED * text.endswith("=7)"), gradient(gp, data), likelihood(gp, data))


def approximations(family: str, scale: float) -> Iterator[Pair]:
    for text in ("Matern32(lengthscale=3)", "Matern52(lengthscale=20)", "sho:4"):
        kernel, rng = kernel_of(text), np.random.default_rng(SEED)
        t, f, _ = data = drawn(kernel, 1e5 * scale)
        cases: dict[str, tuple[Any, Any]]
        if family == "binomial":
            rate = np.exp(f + 1) * rng.gamma(1 / 0.3, 0.3, len(t))
            cases = {"": (likelihoods.NegativeBinomial(0.3), rng.poisson(rate))}
        elif family == "student":
            cases = {"": (likelihoods.StudentT(0.3, 4), f + 0.3 * rng.standard_t(4, len(t)))}
        else:
            cases = {
                ", Poisson": (likelihoods.Poisson(), rng.poisson(np.exp(f + 1))),
                ", Bernoulli": (likelihoods.Bernoulli(), rng.logistic(f) > 0),
            }
        for name, (given, y) in cases.items():
            inference = "ep" if family == "ep" else "laplace"
            gp = SpInGP(kernel, likelihood=given, inference=inference, threads=1)
            name = text + name + TUNED * text.startswith("Matern32")
            yield Pair(
                name, gradient(gp, Series(t, 1.0 * y)), gradient(model(kernel), data), None, 3
            )


def labelled(text: str, count: float) -> tuple[SpInGP, Series, dict[str, Any]]:
    kernel = kernels.Shared(kernel_of(text), {"a": 1.0, "b": -0.7, "c": 1.4})
    columns = {"series": np.random.default_rng(SEED).choice(list("abc"), int(count))}
    return model(kernel), drawn(kernel, count, **columns), columns


def other_shapes(scale: float) -> Iterator[Pair]:
    unrolled, data, columns = labelled("sho:4", 1e5 * scale)
    for text in ("Matern32() + Matern12()", "Matern52() + Matern12()", "sho:5"):
        general = gradient(labelled(text, 100)[0], data, **columns)
        yield Pair(text, general, gradient(unrolled, data, **columns))


def jitted(scale: float) -> Iterator[Pair]:
    import jax

    from sparsegp.jax import log_likelihood

    cases = {"series=": labelled("sho:4", 1e5 * scale)}
    for text in (
        "Periodic(period=7, order=4) + Matern32()",
        "CARMA(ar=[4.25, 5.25, 2], ma=[5, -2])",
    ):
        cases[text] = model(text), drawn(text, 1e5 * scale), {}
    for name, (gp, data, columns) in cases.items():
        value = functools.partial(log_likelihood, gp, t=data.t, y=data.y, **columns)
        compiled = functools.partial(jax.jit(jax.value_and_grad(value)), gp.parameters)
        waited = functools.partial(lambda call: jax.block_until_ready(call()), compiled)
        yield Pair(name, waited, gradient(gp, data, **columns), lambda found: float(found[0]))


def series_fits(scale: float) -> Iterator[Pair]:
    def fit(count: int) -> Call:
        rng = np.random.default_rng(SEED)
        codes = rng.permutation(np.repeat(np.arange(count), 200))
        t, f, _ = drawn("Matern32(lengthscale=20)", len(codes), 1 / count)
        y = f * rng.uniform(0.5, 2, count)[codes] + rng.normal(0, 0.3, len(t))
        return functools.partial(auto_fit, t, y, series=codes.astype(str), threads=1)

    yield Pair("a shared Matérn 3/2", fit(max(int(50 * scale), 2)), fit(5), repeats=0)


def student_fits(scale: float) -> Iterator[Pair]:
    t, f, _ = drawn("Matern32(lengthscale=9)", max(1e4 * scale, 200))
    y = f + 0.3 * np.random.default_rng(SEED).standard_t(4, len(t))
    fit = functools.partial(auto_fit, t, y, threads=1)
    yield Pair("a Matérn 3/2", functools.partial(fit, likelihood="student-t"), fit, repeats=1)


def _approximation(name: str, family: str, target: float) -> Work:
    title = f"A converged gradient, {name}, over a Gaussian one"
    return Work(title, target, False, functools.partial(approximations, family))


WORKS = {
    "likelihood": Work(
        "celerite2's likelihood over ours, N = 1e6, two threads",
        15,
        True,
        likelihoods_against_celerite2,
    ),
    "gradient": Work(
        "celerite2.jax's gradient over ours, N = 1e6, two threads",
        18,
        True,
        gradients_against_celerite2,
    ),
    "walkers": Work("celerite2's 32 walkers over ours, N = 1,000", 20, True, walkers),
    "prior": Work("celerite2's prior draw over ours", 3, True, prior_draws),
    "posterior": Work(
        "A posterior draw at N new times over a prediction", 4, False, posterior_draws
    ),
    "mean": Work("A gradient with LinearMean(2) over a plain one", 3, False, linear_means),
    "rbf": Work(
        "An RBF's gradient over that of as many SHO states",
        2,
        False,
        functools.partial(rbfs, gradient),
    ),
    "rbf-likelihood": Work(
        "An RBF's likelihood over that of as many SHO states",
        2,
        False,
        functools.partial(rbfs, likelihood),
    ),
    "regressors": Work("A gradient with regressors over its likelihood", 5, False, regressors),
    "binomial": _approximation("negative binomial", "binomial", 12),
    "student": _approximation("Student-t", "student", 20),
    "ep": _approximation("EP", "ep", 80),
    "general": Work(
        "Three series: a gradient of 3 to 5 states over that of two SHO terms",
        1,
        False,
        other_shapes,
    ),
    "jax": Work("A jitted JAX gradient over the same from Python", 2, False, jitted),
    "series-fit": Work(
        "The default fit of 50 series over 5, 200 rows each", 15, False, series_fits
    ),
    "student-fit": Work(
        "The default Student-t fit over a Gaussian, N = 1e4", 5, False, student_fits
    ),
}
