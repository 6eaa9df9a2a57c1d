"""Pickles name classes by their modules. These names from release 0.1.0 lead to where the classes are now."""

import pkgutil
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_SOLVERS = "reductions.solvers"
MOVED = {
    "reductions.shortest_paths": {"PathMetric": "reductions.kernels.shortest_paths:PathMetric"},
    f"{_SOLVERS}.dykstra.driver": {"State": f"{_SOLVERS}.projection.driver:DykstraState"},
    f"{_SOLVERS}.low_rank.driver": {"State": f"{_SOLVERS}.sdp.low_rank.driver:LowRankState"},
    f"{_SOLVERS}.frank_wolfe.driver": {"State": f"{_SOLVERS}.sdp.frank_wolfe.driver:GaussianState"},
}


class _ReleasedNames:
    """An import hook for those modules and the packages that held them."""

    def find_spec(self, name: str, *_: Any) -> ModuleSpec | None:
        is_ours = any(name in (old, old.rpartition(".")[0]) for old in MOVED) and name != "reductions"
        return ModuleSpec(name, self, is_package=True) if is_ours else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        """The default module will do."""

    def exec_module(self, module: ModuleType) -> None:
        for name, home in MOVED.get(module.__name__, {}).items():
            setattr(module, name, pkgutil.resolve_name(home))


def install() -> None:
    sys.meta_path.append(_ReleasedNames())  # type: ignore[arg-type]
