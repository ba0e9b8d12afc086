"""The backends that exist: six built in, and any that other packages add by an entry point."""

import functools
import importlib.util
import platform
import sys
from dataclasses import dataclass

from .contract import Backend, Settings, Solver, Work
from .errors import BackendUnavailableError, InputError, UnsupportedError

ENTRY_POINT_GROUP = "sparsegp.backends"

BUILT_IN = {
    backend.name: backend
    for backend in [
        Backend(
            name="btd",
            solver="sparsegp_backends.btd:BtdSolver",
            module="sparsegp_backends",
            distribution="sparsegp",
            install_hint="pip install --force-reinstall --no-deps . (in a checkout of sparsegp)",
            inverse=Work("native", "block recurrence, in parallel over segments"),
            capabilities=frozenset({"structured", "segments"}),
            orderings=("natural",),
        ),
        Backend(
            name="cholmod",
            solver="sparsegp_backends.cholmod:CholmodSolver",
            module="sksparse",
            distribution="scikit-sparse",
            install_hint='pip install scikit-sparse (on Debian 12, "scikit-sparse<0.5" after '
            "apt-get install libsuitesparse-dev)",
            inverse=Work("on its factor", "our Takahashi recurrence on CHOLMOD's L and D"),
            orderings=("amd", "metis", "nesdis", "natural"),
        ),
        Backend(
            name="pardiso",
            solver="sparsegp_backends.pardiso:PardisoSolver",
            module="pypardiso",
            distribution="pypardiso",
            install_hint='pip install "pypardiso>=0.4.7,<0.5" (x86-64 only)',
            logdet=Work("native", "borrowed after pivoting, as MKL hides its 2 × 2 pivots"),
            inverse=Work(
                "borrowed",
                "MKL exports no factor, so another backend factors the matrix a second time",
            ),
            capabilities=frozenset({"pivoting", "unsymmetric"}),
            orderings=("amd", "metis", "mmd", "natural"),
            machines=frozenset({"x86_64", "AMD64"}),
        ),
        Backend(
            name="mumps",
            solver="sparsegp_backends.mumps:MumpsSolver",
            module="mumps",
            distribution="python-mumps",
            install_hint="pip install python-mumps (on Debian, first "
            "apt-get install libmumps-seq-dev libopenblas-dev pkg-config gfortran)",
            inverse=Work("native", "MUMPS's selected inversion, ICNTL(30)"),
            capabilities=frozenset({"pivoting", "unsymmetric"}),
            orderings=("amf", "amd", "qamd", "scotch", "metis", "pord"),
        ),
        Backend(
            name="qdldl",
            solver="sparsegp_backends._qdldl:QdldlSolver",
            module="qdldl",
            distribution="qdldl",
            install_hint='pip install "qdldl>=0.1.9"',
            inverse=Work("on its factor", "our Takahashi recurrence on QDLDL's L and D"),
            orderings=("amd", "natural"),
        ),
        Backend(
            name="superlu",
            solver="sparsegp_backends._superlu:SuperLUSolver",
            module="scipy",
            distribution="scipy",
            install_hint="pip install scipy",
            inverse=Work(
                "on its factor", "our Takahashi recurrence on SuperLU's U; solves after row swaps"
            ),
            capabilities=frozenset({"pivoting", "unsymmetric"}),
            orderings=("mmd", "colamd", "natural"),
        ),
    ]
}
ORDERINGS = tuple(sorted({name for backend in BUILT_IN.values() for name in backend.orderings}))


@dataclass(frozen=True)
class Description:
    """One row of `sparsegp backends`."""

    name: str
    available: bool
    version: str | None
    install_hint: str
    subproblems: dict[str, Work]  # solve, inverse_diagonal, logdet, trace_of_solve
    problem: str | None = None  # why it is not available
    library_version: str | None = None  # such as "MUMPS 5.5.1"; `version` is its wrapper's


@functools.cache
def _plugins() -> dict[str, Backend | str]:
    """Each plugin's description, or why it could not be read."""
    from importlib.metadata import entry_points

    found: dict[str, Backend | str] = {}
    for entry in entry_points(group=ENTRY_POINT_GROUP):
        if entry.name in BUILT_IN or entry.name == "auto":
            continue
        try:
            backend = entry.load()
        except Exception as error:  # one broken plugin must not take the other backends down
            found[entry.name] = f"its entry point {entry.value} failed to load: {error!r}"
            continue
        if isinstance(backend, Backend) and backend.name == entry.name:
            found[entry.name] = backend
        else:
            found[entry.name] = f"its entry point {entry.value} is not a Backend of that name"
    return found


def names() -> list[str]:
    """Every backend that is known, installed or not."""
    return [*BUILT_IN, *_plugins()]


def runs_on_this_machine(backend: Backend) -> bool:
    return backend.machines is None or platform.machine() in backend.machines


def is_installed(backend: Backend) -> bool:
    """Whether the library is there, found without importing it."""
    return runs_on_this_machine(backend) and (
        sys.modules.get(backend.module) is not None
        or importlib.util.find_spec(backend.module) is not None
    )


def lookup(name: str) -> Backend:
    """The description of an installed backend."""
    backend = (BUILT_IN.get(name) or _plugins().get(name)) if isinstance(name, str) else None
    if backend is None:
        raise BackendUnavailableError(
            f"there is no backend {name!r}; choose from auto, {', '.join(names())}"
        )
    if isinstance(backend, str):
        raise BackendUnavailableError(
            f"backend {name!r} cannot be used: {backend}. Reinstall the package that provides it"
        )
    if not runs_on_this_machine(backend):
        raise BackendUnavailableError(
            f'backend {name!r} does not run on {platform.machine()} processors; use "auto" here, '
            f"or on another machine: {backend.install_hint}"
        )
    if not is_installed(backend):
        raise BackendUnavailableError(
            f"backend {name!r} is not installed. To get it: {backend.install_hint}"
        )
    return backend


def load(name: str) -> type[Solver]:
    backend = lookup(name)
    try:
        return backend.load()
    except (ImportError, OSError, AttributeError, ValueError) as error:
        # NumPy reports a library built against another version of itself as a ValueError.
        raise BackendUnavailableError(
            f"backend {name!r} is installed but fails to load ({error}). "
            f"To repair it: {backend.install_hint}"
        ) from error


def problem_with(name: str) -> str | None:
    """Why a backend does not work here, or None if it does. Loads its library to find out."""
    try:
        load(name)
    except BackendUnavailableError as error:
        return str(error)
    return None


def orderings(name: str) -> tuple[str, ...]:
    """The values of `ordering` that a backend takes, as it is installed here.

    Args:
        name: A name from `available()`.
    """
    missing = load(name).missing_orderings()
    return tuple(ordering for ordering in lookup(name).orderings if ordering not in missing)


def require_support(name: str, settings: Settings) -> None:
    """Refuse what a backend has not declared that it can do."""
    capabilities = lookup(name).capabilities
    if not settings.symmetric and "unsymmetric" not in capabilities:
        raise UnsupportedError(
            f"backend {name!r} is for symmetric matrices only; symmetric=False needs mumps, "
            "pardiso or superlu"
        )
    if "definite_only" in capabilities and not settings.definite:
        raise UnsupportedError(
            f"backend {name!r} is for positive-definite matrices only; use another backend"
            + ("" if settings.indefinite else ', or for a GP form="precision"')
        )
    if settings.indefinite and "pivoting" not in capabilities:
        raise UnsupportedError(
            f"backend {name!r} does not pivot, so it takes an indefinite matrix only with signs=; "
            "indefinite=True needs mumps, pardiso or superlu"
        )
    if settings.ordering is not None and settings.ordering not in (own := orderings(name)):
        raise UnsupportedError(
            f"backend {name!r} has no ordering {settings.ordering!r} here; "
            + (f"choose from {', '.join(own)}" if own else "leave ordering out")
        )


def takes(name: str, settings: Settings) -> bool:
    """Whether a backend works here, and does what the settings ask."""
    try:
        load(name)
        require_support(name, settings)
    except InputError:
        return False
    return True


def available() -> list[str]:
    """The names of the backends that work on this machine."""
    return [name for name in names() if problem_with(name) is None]


def describe() -> list[Description]:
    """Every known backend: its state, its version, and who does each subproblem."""
    return [_describe(name, entry) for name, entry in {**BUILT_IN, **_plugins()}.items()]


def _describe(name: str, backend: Backend | str) -> Description:
    from importlib import metadata

    problem = problem_with(name)
    if isinstance(backend, str):
        return Description(name, False, None, "reinstall the package that provides it", {}, problem)
    try:
        version = metadata.version(backend.distribution)
    except metadata.PackageNotFoundError:
        version = None
    subproblems = {
        "solve": backend.solve,
        "inverse_diagonal": backend.inverse,
        "logdet": backend.logdet,
        "trace_of_solve": backend.inverse,
    }
    library = None if problem else load(name).library_version()
    return Description(
        name, problem is None, version, backend.install_hint, subproblems, problem, library
    )
