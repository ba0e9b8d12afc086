"""Module paths that released pickles name, and where those classes are now."""

import sys

from ._data import observations
from ._systems import contract as systems
from ._systems import routing


def keep_old_module_paths() -> None:
    sys.modules["sparsegp._inference.routing"] = routing
    package = sys.modules["sparsegp"]
    for name, module in {
        "observations": observations,
        "routing": routing,
        "systems": systems,
    }.items():
        sys.modules[f"sparsegp.{name}"] = module
        setattr(package, name, module)
