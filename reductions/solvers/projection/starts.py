"""The arrays from which an `Iterate` starts: those of a cold start, and those of a file."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from reductions.families import blocks
from reductions.forms.metric_program import MetricProgram
from reductions.solvers.projection import general_rows

_ALWAYS_STORED = ("triangle", "perimeter")  # the families that every checkpoint has arrays for


def triple_names(program: MetricProgram) -> list[str]:
    """Return the families whose rows are in the fast store for three sides."""
    dense = (block for block in program.blocks if blocks.has_triples(block))
    return list(dict.fromkeys([*_ALWAYS_STORED, *(name for block in dense for name in block.families)]))


def cold_start(program: MetricProgram, gamma: float) -> dict[str, Any]:
    centre = np.clip(program.target, program.lower, program.upper)
    start = {"centre": centre, "row_multipliers": np.zeros(len(program.row_lower)), "gamma": gamma}
    for name in triple_names(program):
        start |= {f"{name}s": np.empty((0, 3), np.uint32), f"{name}_multipliers": np.empty(0)}
    return start | {f"term_multipliers_{i}": np.zeros(len(one.shift)) for i, one in enumerate(program.terms)}


def checked_start(arrays: Mapping[str, Any], program: MetricProgram) -> Mapping[str, Any]:
    """Return stored arrays as a start for this program. Kernels check no index, so it is done here."""
    fits = arrays["centre"].shape == (program.size,) and arrays["row_multipliers"].shape == program.row_lower.shape
    for name in triple_names(program):
        sides, multipliers = arrays[f"{name}s"], arrays[f"{name}_multipliers"]
        fits &= sides.shape == (len(multipliers), 3) and bool(np.all((sides >= 0) & (sides < program.size)))
        fits &= bool(np.all(multipliers >= 0))
    fits &= all(arrays[f"term_multipliers_{i}"].shape == one.shift.shape for i, one in enumerate(program.terms))
    if not (fits and all(np.isfinite(part).all() for part in arrays.values())):
        raise ValueError("The stored state does not fit the problem.")
    return general_rows.checked(arrays, program)
