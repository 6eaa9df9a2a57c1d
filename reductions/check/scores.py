"""What a bound on a template's form says about the scores of its answers.

A template converts its data to a form, and that arithmetic rounds. Each function here returns the `Scores` of one such
conversion. Scores are minimised, as forms are.
"""

import math
from dataclasses import dataclass

import numpy as np

from reductions.arrays import Floats
from reductions.check.tolerances import LAST_DIGITS, OBJECTIVE_ROUNDING, SOLVER_ERROR, UNDERFLOW, summing_error
from reductions.check.units import common_unit, next_sparsity, round_up
from reductions.forms.cut_program import CutProgram
from reductions.forms.signed_program import SignedProgram


@dataclass(frozen=True)
class Scores:
    """What is known of all scores before any solve. By default nothing is, and the form is the model itself.

    Attributes:
        least: no score is lower.
        error: the form's objective at an answer differs from the answer's score by at most this.
        tree_error: the same for the form of the tree search, where that rounds less.
        unit: every score is a whole multiple of this; 0 where there is no such number.
        resolution: scores that differ by less than this cannot be told apart. None leaves that to the form's checker.
        is_discrete: `resolution` lies below the steps between the weights, so a score within it of 0 is 0.
    """

    least: float = -math.inf
    error: float = 0.0
    tree_error: float = math.inf
    unit: float = 0.0
    resolution: float | None = None
    is_discrete: bool = False

    def bound_from(self, lower: float, *, is_of_tree: bool = False) -> float:
        """The least score that a lower bound on the form leaves possible."""
        lower -= min(self.error, self.tree_error) if is_of_tree else self.error
        if 0 < abs(lower) < UNDERFLOW:
            lower -= UNDERFLOW
        lower = max(lower, self.least)
        return self.next_from(lower) if math.isfinite(lower) else lower

    def next_from(self, lower: float) -> float:
        """The first value from `lower` up that a score can have."""
        return round_up(lower, self.unit)

    def enough_for(self, score: float) -> float:
        """A lower bound on the form that proves this score to be the least; inf where scores come in no unit."""
        return score - 0.9 * self.unit + self.error if self.unit else math.inf

    def noise_at(self, score: float, noise_of_form: float) -> float:
        """The distance from a score to its bound that rounding explains.

        The form's own figure follows its largest terms, which can dwarf a score. So with a `resolution` it counts only
        at a score of 0, which no relative gap can confirm.
        """
        if self.resolution is None:
            return noise_of_form
        noise = min(noise_of_form + 2 * self.error, self.resolution)
        return noise if abs(score) <= noise else 0.0


@dataclass(frozen=True)
class _Sparsities(Scores):
    cut: CutProgram | None = None

    def next_from(self, lower: float) -> float:
        assert self.cut is not None
        return next_sparsity(self.cut, lower)


@dataclass(frozen=True)
class _WholeNorms(Scores):
    p: float = math.inf

    def next_from(self, lower: float) -> float:
        """Each pair counts at both its ends, so the sum of the disagreements is even, as is that of their squares."""
        if self.p == math.inf:
            return round_up(lower, 1, SOLVER_ERROR)
        return round_up(lower**self.p, 2, SOLVER_ERROR) ** (1 / self.p)


def summed(terms: Floats) -> float:
    """The sum of a score's terms, with no error from their order. It is 0 if they cancel but for their last digits."""
    total = math.fsum(terms)
    smallest = np.abs(terms).min(where=terms != 0, initial=math.inf)
    return total if abs(total) > LAST_DIGITS * smallest else 0.0


def of_disagreements(form: SignedProgram, unit: float) -> Scores:
    """The scores of correlation clustering. The form has the weights themselves, and no two terms cancel."""
    return Scores(least=form.offset, unit=unit, resolution=0.0)


def of_modularity(form: SignedProgram, resolution: float) -> Scores:
    """Minus the modularities. Each weight of the form is a share of the edges less a share of the null model.

    The shares of the edges sum to at most 1, and those of the null model to at most `resolution`. Both enter the
    weights, the offset and the score.
    """
    error = 3 * summing_error(np.full(form.n + 1, (1 + resolution) / (form.n + 1)))
    return Scores(least=form.offset - error, error=error, resolution=OBJECTIVE_ROUNDING)


def of_edges(inside: Floats, between: Floats) -> Scores:
    """Minus the weight earned, where each edge earns `inside` within a cluster and `between` across two.

    A relaxation holds differences of these weights, and an offset that sums them. A tree holds what each edge loses
    against its best, and sums only the best.
    """
    weights = np.concatenate([inside, between])
    best = np.maximum(inside, between)
    return Scores(
        least=-math.fsum(best),
        error=3 * summing_error(weights),
        tree_error=summing_error(best),
        unit=_unit(weights),
        resolution=_resolution(weights),
        is_discrete=True,
    )


def of_quadratic(entries: Floats, offset: float) -> Scores:
    """The values of  offset + x'Qx,  given the entries of Q, where the form is that of a cut.

    Each entry enters three weights of that cut by a half, and the cut's own form rounds as in `of_edges`.
    """
    terms = np.append(entries, offset)
    return Scores(
        least=math.fsum(np.append(entries[entries < 0], offset)),
        error=6 * summing_error(terms),
        unit=_unit(terms),
        resolution=_resolution(terms),
        is_discrete=True,
    )


def of_sparsities(cut: CutProgram) -> Scores:
    """The scores of sparsest cut. The form has the weights themselves, and no two terms cancel."""
    return _Sparsities(least=0.0, resolution=0.0, cut=cut)


def of_norms(p: float, is_whole: bool) -> Scores:
    """The p-norms of the nodes' disagreements."""
    return _WholeNorms(least=0.0, resolution=0.0, p=p) if is_whole else Scores(least=0.0, resolution=0.0)


def _unit(weights: Floats) -> float:
    return common_unit(weights) or float(not (weights % 1).any())


def _resolution(weights: Floats) -> float:
    """Well below the least that one weight differs from another, or from 0."""
    sizes = np.unique(np.append(np.abs(weights), 0.0))
    return float(np.diff(sizes).min(initial=math.inf)) / 4
