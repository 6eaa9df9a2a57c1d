"""The keywords of `MinMaxClustering.solve`, checked once."""

import math
from collections.abc import Sequence
from numbers import Real
from typing import Any, NamedTuple

from metricopt.min_max.balls import ALL_RADII, CORRELATION_RADII, LP_RADII, Radii
from metricopt.min_max.joining import VARIANTS, Variant

METHODS = ("auto", "greedy", "approximation", "correlation", "lp", "anneal")


class MethodPlan(NamedTuple):
    """What to run. A method that is not to run has no variants, no radii or no effort."""

    variants: Sequence[Variant] = ()
    approximate: bool = False
    correlation_radii: Sequence[Radii] = ()
    lp_radii: Sequence[Radii] = ()
    effort: float = 0.0


def make_plan(method: str, variant: str | None, radii: Any, effort: float | None) -> MethodPlan:
    if method not in METHODS:
        raise ValueError(f"Unknown method {method!r}. Choose one of: {', '.join(METHODS)}.")
    owners = {
        "variant": (variant, ("greedy",)),
        "radii": (radii, ("correlation", "lp")),
        "effort": (effort, ("auto", "anneal")),
    }
    for name, (value, methods) in owners.items():
        if value is not None and method not in methods:
            raise ValueError(f"{name} belongs to method={' or '.join(map(repr, methods))}, not to {method!r}.")
    if method == "greedy":
        return MethodPlan(variants=_variants("A" if variant is None else variant))
    if method == "approximation":
        return MethodPlan(approximate=True)
    if method == "correlation":
        return MethodPlan(correlation_radii=_radii(CORRELATION_RADII if radii is None else radii))
    if method == "lp":
        return MethodPlan(lp_radii=_radii(LP_RADII if radii is None else radii))
    effort = 1.0 if effort is None else effort
    if not (isinstance(effort, Real) and 0 <= effort < math.inf):
        raise ValueError(f"effort must be a number from 0, such as 10 for ten times the usual search; got {effort!r}.")
    if method == "anneal":
        return MethodPlan(variants=_variants("A"), effort=effort)
    return MethodPlan(_variants("best"), True, (CORRELATION_RADII,), ALL_RADII, effort)


def _variants(name: str) -> Sequence[Variant]:
    choices = {"A": [Variant()], "best": list(VARIANTS.values()), **{key: [one] for key, one in VARIANTS.items()}}
    if not isinstance(name, str) or name not in choices:
        raise ValueError(f"Unknown variant {name!r}. Choose one of: {', '.join(choices)}.")
    return choices[name]


def _radii(radii: Any) -> Sequence[Radii]:
    if isinstance(radii, str) and radii == "best":
        return ALL_RADII
    match radii:
        case [Real() as inner, Real() as outer] if 0 <= float(inner) <= float(outer) < 1:
            return [(float(inner), float(outer))]
    raise ValueError(f'radii must be (inner, outer) with 0 <= inner <= outer < 1, or "best"; got {radii!r}.')
