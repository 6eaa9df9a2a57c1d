"""The best bound that the stages of a template's solve give on its scores, and whether a file can prove it."""

from typing import NamedTuple

from reductions.arrays import Ints
from reductions.check.proof import Proof, ProofInParts
from reductions.check.scores import Scores
from reductions.check.tolerances import OBJECTIVE_ROUNDING
from reductions.check.verdict import rated
from reductions.forms.certificate import Solution, relative_gap

# The stages that leave a proof. That of the first is the top level of a file, and the others name its parts.
RELAXATION, FINER, ROOT, TREE = "relaxation", "finer", "root", "tree"


class Verdict(NamedTuple):
    """What a `Result` says of itself, for a minimisation. Without a bound, `lower` and `gap` are None."""

    status: str
    lower: float | None
    gap: float | None
    certified: bool


class Claims:
    """A solve and `verify` gather their bounds here in the same way, so they arrive at the same one.

    Attributes:
        checked: the best bound that follows from the model and the proofs alone.
        lower: the best bound of all, which may rest on a solver's word.
        proofs: by the name of their stage, those that stand behind `checked`, and that of the relaxation.
    """

    def __init__(self, scores: Scores) -> None:
        self.scores = scores
        self.checked = scores.bound_from(scores.least)
        self.lower = self.checked
        self.proofs: dict[str, Proof] = {}
        self._noise = 0.0

    def add(self, stage: str, solution: Solution, *, is_of_tree: bool = False) -> None:
        """Take the lower bound of a solution of one of the template's forms."""
        self.add_unchecked(solution.lower, is_of_tree=is_of_tree)
        self.allow_for(solution.noise)
        if solution.is_lower_checked and solution.proof is not None:
            if (bound := self.scores.bound_from(solution.lower, is_of_tree=is_of_tree)) > self.checked:
                self.checked = bound
                self.proofs = {name: proof for name, proof in self.proofs.items() if name == RELAXATION}
            if bound == self.checked or stage != FINER:
                self.proofs[stage] = solution.proof

    def add_unchecked(self, lower: float, *, is_of_tree: bool = False) -> None:
        """Take a lower bound on the template's form that no checker has seen."""
        self.lower = max(self.lower, self.scores.bound_from(lower, is_of_tree=is_of_tree))

    def allow_for(self, noise: float) -> None:
        """Take note of a difference between an objective and its bound that rounding explains."""
        self._noise = max(self._noise, noise)

    def proof(self, labels: Ints | None) -> ProofInParts:
        """What a file must hold for `verify` to find `checked` again."""
        parts = {name: proof for name, proof in self.proofs.items() if name != RELAXATION}
        return ProofInParts(self.proofs.get(RELAXATION), labels, parts)

    def gap(self, cost: float, lower: float) -> float:
        """The gap that a bound leaves to an answer of this cost."""
        return relative_gap(lower, cost, self.scores.noise_at(cost, self._noise))

    def is_within_rounding(self, cost: float) -> bool:
        """Whether a form's checker, whose rounding follows the offset, may take the checked bound for this cost."""
        return cost - self.checked <= OBJECTIVE_ROUNDING * (2 * abs(self.scores.least) + abs(cost))

    def verdict(self, cost: float, tol: float, *, is_stopped: bool = False, only_checked: bool = False) -> Verdict:
        """What the bounds say of an answer of this cost. A checked bound that meets `tol` is preferred to any other."""
        lower = self.checked if only_checked or self.gap(cost, self.checked) <= tol else self.lower
        is_checked = lower == self.checked
        if self.scores.is_discrete and cost == 0 and self.gap(cost, lower) == 0:
            lower = cost
        rating = rated(cost, lower, self.scores.noise_at(cost, self._noise), tol, is_stopped)
        return Verdict(*rating, certified=is_checked and rating.lower is not None)
