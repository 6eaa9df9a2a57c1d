"""Typed values as floats, with their meaning: a duration is a number, a missing value is NaN, a date is neither."""

import datetime
from collections.abc import Sequence
from typing import Any

import numpy as np

from reductions.arrays import Floats

DURATIONS = (datetime.timedelta, np.timedelta64, datetime.time)  # a spreadsheet gives a short duration as a time of day


def seconds(duration: datetime.timedelta | np.timedelta64 | datetime.time) -> float:
    if isinstance(duration, np.timedelta64):
        return float(duration / np.timedelta64(1, "s"))
    if isinstance(duration, datetime.timedelta):
        return duration.total_seconds()
    return 3600 * duration.hour + 60 * duration.minute + duration.second + duration.microsecond / 1e6


def objects(values: Sequence[Any]) -> np.ndarray:
    """A vector of any values, tuples too, with none converted."""
    return np.fromiter(values, object, len(values))


def typed_column(values: Sequence[Any] | np.ndarray) -> np.ndarray:
    """The values as they are, unless they are durations: then their seconds. None stands for a missing value."""
    first = next((value for value in values if value is not None), None)
    if isinstance(first, DURATIONS):
        return objects([_number(value) for value in values])
    return values if isinstance(values, np.ndarray) else objects(values)


def as_floats(values: Any) -> Floats:
    """An array of floats, or a ValueError or TypeError that says which value is no number.

    An array of NumPy's durations counts its own unit, and any other duration counts seconds.
    What is missing or masked is NaN.
    """
    if hasattr(values, "to_numpy") and hasattr(values, "isna"):
        kinds = {dtype.kind for dtype in (values.dtypes if values.ndim == 2 else [values.dtype])}
        if kinds <= set("biuf"):
            return values.to_numpy(dtype=np.float64, na_value=np.nan)
        values = np.where(values.isna(), None, values.astype(object))
    if np.ma.isMaskedArray(values):
        return np.where(np.ma.getmaskarray(values), np.nan, as_floats(values.filled(0)))
    array = np.asarray(values)
    if array.dtype.kind in "cM":
        raise ValueError(f"some are {'complex' if array.dtype.kind == 'c' else 'dates'}")
    if array.dtype.kind == "m":
        return np.where(np.isnat(array), np.nan, array.astype(np.float64))
    if array.dtype == object and any(issubclass(kind, DURATIONS) for kind in set(map(type, array.flat))):
        array = objects([_number(value) for value in array.flat]).reshape(array.shape)
    return array.astype(np.float64, copy=False)


def _number(value: Any) -> Any:
    return seconds(value) if isinstance(value, DURATIONS) else value
