"""The options of a solve, checked once at the door."""

import difflib
import math
import os
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np

from reductions.forms.certificate import Certificate, Progress

METRIC_BACKENDS = ("auto", "highs", "dykstra", "conic")
COMMON_OPTIONS = (
    "backend",
    "tol",
    "time_limit",
    "max_iters",
    "threads",
    "verbose",
    "callback",
    "warm_start",
    "seed",
    "executor",
    "certify",
)
GAUSSIAN_TOL = 0.05  # the default tol of backend="gaussian"
METRIC_OPTIONS = ("gamma", "gamma_weights", "cyclic", "violation_tol", "checkpoint", "shards")


@dataclass(frozen=True)
class Options:
    """The docstring of `metricopt.solve` describes each option."""

    backend: str = "auto"
    tol: float = 1e-4
    time_limit: float | None = None
    threads: int | None = None
    verbose: bool | None = None  # None shows one line of progress, once a solve has lasted
    callback: Callable[[Progress], object] | None = None
    warm_start: bool | Certificate = False
    seed: int = 0
    executor: Any = None
    gamma: float | None = None
    gamma_weights: Any = None
    cyclic: bool = False
    violation_tol: float | None = None
    checkpoint: str | os.PathLike[str] | None = None
    shards: int | None = None
    max_iters: int | None = None
    certify: bool = False

    @property
    def is_published(self) -> bool:
        return self.gamma is not None or self.cyclic

    @property
    def is_long_haul(self) -> bool:
        """Whether the relaxation itself is what was asked for: as published, from a checkpoint, or on a cluster."""
        return self.is_published or self.checkpoint is not None or bool(self.shards)

    @property
    def wanted_backend(self) -> str:
        """`backend`, or the one that other options imply."""
        return "dykstra" if self.is_long_haul else self.backend


def _is_number(value: Any, kind: type = Real) -> bool:
    return isinstance(value, kind) and not isinstance(value, bool)


_RULES: dict[str, tuple[Callable[[Any], bool], str]] = {
    "tol": (lambda x: _is_number(x) and 0 < x < 1, "a number between 0 and 1, such as 1e-4"),
    "time_limit": (lambda x: _is_number(x) and x >= 0, "a number of seconds, or None for no limit"),
    "max_iters": (lambda x: _is_number(x, Integral) and x >= 0, "a whole number from 0, or None for no limit"),
    "certify": (lambda x: x in (True, False), "True or False"),
    "threads": (lambda x: _is_number(x, Integral) and x >= 1, "a whole number from 1, or None for all cores"),
    "verbose": (lambda x: x in (True, False), "True or False"),
    "callback": (callable, "a function of one argument, the progress so far"),
    "warm_start": (lambda x: isinstance(x, bool | Certificate), "True, False or an earlier Certificate"),
    "seed": (lambda x: _is_number(x, Integral) and x >= 0, "a whole number from 0, or a NumPy generator"),
    "executor": (lambda x: hasattr(x, "submit"), "a concurrent.futures executor or a Dask client"),
    "gamma": (
        lambda x: _is_number(x) and 0 < x < math.inf,
        "a positive number, or None for the true optimum",
    ),
    "cyclic": (lambda x: x in (True, False), "True or False"),
    "violation_tol": (lambda x: _is_number(x) and x > 0, "a positive number"),
    "checkpoint": (lambda x: isinstance(x, str | os.PathLike), "the path of a file"),
    "shards": (lambda x: _is_number(x, Integral) and x >= 1, "a whole number from 1, such as the number of workers"),
}


def parse_options(
    given: Mapping[str, Any],
    *,
    backends: Collection[str] = METRIC_BACKENDS,
    extra: Collection[str] = METRIC_OPTIONS,
    tol: float = 1e-4,
) -> Options:
    """Check what the user passed. None stands for an option's default.

    `extra` names the options accepted beyond the common ones, and `tol` is the default tolerance.
    """
    known = (*COMMON_OPTIONS, *extra)
    for name in given:
        if name not in known:
            close = ["seed"] if name in ("random_state", "rng") else difflib.get_close_matches(name, known, n=1)
            hint = f" Did you mean {close[0]!r}?" if close else ""
            raise UnknownOptionError(f"Unknown option {name!r}.{hint} The options are: {', '.join(known)}.")
    values = {name: value for name, value in given.items() if value is not None}
    if isinstance(seed := values.get("seed"), np.random.Generator | np.random.RandomState):
        values["seed"] = int.from_bytes(seed.bytes(4), "little") >> 1
    for name, value in values.items():
        if name in _RULES and not _RULES[name][0](value):
            raise ValueError(f"{name} must be {_RULES[name][1]}; got {value!r}.")
    options = Options(**{"tol": tol, **values})
    if options.backend not in backends:
        raise ValueError(f"Unknown backend {options.backend!r}. Choose one of: {', '.join(backends)}.")
    for name in ("gamma_weights", "violation_tol"):
        if name in values and options.gamma is None:
            raise ValueError(f"{name} belongs to the regularised method: pass gamma= too, or leave it out.")
    for name in ("gamma", "cyclic", "checkpoint", "shards"):
        if getattr(options, name) and options.backend not in ("auto", "dykstra"):
            raise ValueError(f'{name} is an option of backend="dykstra", not of {options.backend!r}.')
    if options.shards:
        if not is_dask(options.executor):
            raise ValueError("shards= keeps rows on the workers of a Dask cluster: pass its Client as executor= too.")
        if options.is_published or options.checkpoint is not None:
            raise ValueError("gamma=, cyclic= and checkpoint= need all rows in one process: leave out them or shards=.")
    return options


def is_dask(executor: Any) -> bool:
    return hasattr(executor, "scheduler_info")


class UnknownOptionError(TypeError, ValueError):
    """An unexpected keyword: a TypeError to Python, and a bad value to whoever built the dictionary."""
