"""When two values of one pair count as the same, and how `symmetrize` combines those that do not."""

from typing import Any

import numpy as np

from reductions.arrays import Floats, Ints

ROUNDING = 1e-10  # two values agree if they differ by less than this share of the larger
ROUNDING_FLOAT32 = 1e-5
COMBINATIONS: dict[str, Any] = {
    "mean": lambda a, b: a / 2 + b / 2,
    "max": np.maximum,
    "min": np.minimum,
    "sum": np.add,
}


def check_symmetrize(symmetrize: str | None, directed: bool) -> None:
    if symmetrize is not None and symmetrize not in tuple(COMBINATIONS):
        raise ValueError(f"symmetrize must be one of {', '.join(map(repr, COMBINATIONS))}; got {symmetrize!r}.")
    if symmetrize is not None and directed:
        raise ValueError("symmetrize= combines the two directions that directed=True keeps apart. Leave one out.")


def combined(first: Floats, second: Floats, how: str) -> Floats:
    """Where only one of the two is measured, it stands alone."""
    return np.where(np.isnan(first), second, np.where(np.isnan(second), first, COMBINATIONS[how](first, second)))


def combined_runs(values: Floats, starts: Ints, how: str) -> Floats:
    """One value for each run of `values` from one of the `starts` to the next."""
    if how == "mean":
        return np.add.reduceat(values, starts) / np.diff(starts, append=len(values))
    return COMBINATIONS[how].reduceat(values, starts)
