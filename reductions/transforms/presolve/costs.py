"""Collect the linear costs, kinks and squares of an objective."""

from dataclasses import replace
from typing import Any

import numpy as np

from reductions.arrays import Bools, Floats, Ints
from reductions.check.tolerances import SAME_NUMBER
from reductions.forms.metric_program import MetricProgram

_LEAST_REST = 1e-6  # the share of two sums that their difference must keep, for ten digits of it to be right
_LINEAR, _ABSOLUTE, _KINK, _SQUARE, _CENTRE, _DRIFT = range(6)


class OwnCosts:
    """offset + sum of  linear x + absolute |x - kink| + square (x - centre)^2 - 2 drift (x - centre).

    A variable's squares are expanded about the first centre it is given, so that large data do not cancel.
    Columns may repeat within a call, and weights may be scalars.

    Attributes:
        has_cancelled: set by `placed_in`, if squares of very unequal weights lost the digits of the offset even so.
    """

    def __init__(self, capacity: int) -> None:
        self.offset = 0.0
        self.has_cancelled = False
        self._spread = 0.0  # what the squares have added to the offset
        self._arrays = [np.zeros(capacity) for _ in range(6)]

    @classmethod
    def of(cls, program: MetricProgram) -> "OwnCosts":
        terms = cls(program.size)
        terms.offset = program.offset
        given = (program.linear, program.absolute, program.target, program.square, program.target)
        terms._arrays[:_DRIFT] = [values.copy() for values in given]
        return terms

    def reserve(self, size: int) -> None:
        held = len(self._arrays[_LINEAR])
        if size > held:
            for kind, values in enumerate(self._arrays):
                self._arrays[kind] = np.zeros(size + size // 4)
                self._arrays[kind][:held] = values

    def add_linear(self, columns: Ints, weights: Any) -> None:
        np.add.at(self._arrays[_LINEAR], columns, weights)

    def add_squares(self, columns: Ints, weights: Any, centres: Floats) -> None:
        away = self._settle(_SQUARE, _CENTRE, columns, centres)
        np.add.at(self._arrays[_SQUARE], columns, weights)
        if away.any():
            np.add.at(self._arrays[_DRIFT], columns, weights * away)
            spread = float(np.sum(weights * away * away))
            self.offset += spread
            self._spread += spread

    def add_kinks(self, columns: Ints, weights: Any, kinks: Floats) -> Bools:
        """Add weights * |x - kinks| and say which were taken: a variable has room for one kink."""
        taken = np.abs(self._settle(_ABSOLUTE, _KINK, columns, kinks)) <= SAME_NUMBER * np.abs(kinks)
        np.add.at(self._arrays[_ABSOLUTE], columns, weights * taken)
        return taken

    def placed_in(self, program: MetricProgram) -> MetricProgram:
        """The program with this objective. It takes over the arrays, so nothing may be added afterwards."""
        linear, absolute, kink, square, target, drift = (values[: program.size] for values in self._arrays)
        spread = np.flatnonzero(drift)
        to_mean = drift[spread] / square[spread]
        target[spread] += to_mean
        returned = float(drift[spread] @ to_mean)
        offset = self.offset - returned
        self.has_cancelled = self._spread - returned < _LEAST_REST * self._spread
        both = np.flatnonzero((absolute > 0) & (square > 0))
        to_kink = kink[both] - target[both]
        linear[both] += 2 * square[both] * to_kink
        offset += float((square[both] * to_kink) @ (to_kink - 2 * kink[both]))
        np.copyto(target, kink, where=absolute > 0)
        return replace(program, linear=linear, absolute=absolute, square=square, target=target, offset=offset)

    def _settle(self, weight: int, place: int, columns: Ints, places: Floats) -> Floats:
        """Give each variable without such a term one of its places. Return how far each place is from that."""
        held = self._arrays[place]
        fresh = self._arrays[weight][columns] == 0
        held[columns[fresh]] = places[fresh]
        return places - held[columns]
