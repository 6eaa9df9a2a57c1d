"""The leaves and branches of the trees, as derivations of a VIPR file."""

import math
from collections.abc import Iterator, Sequence
from fractions import Fraction

import numpy as np

from reductions.arrays import Floats, Ints, pair_ends
from reductions.check import binary
from reductions.check.leaf import family_rows
from reductions.check.pieces import Pieces, costs_of, side_of
from reductions.check.proof import Path, Proof
from reductions.check.side_rows import named_side_rows
from reductions.check.tolerances import LAST_DIGITS
from reductions.check.tree import leaf_bounds, with_branches
from reductions.check.vipr.cuts import Cuts
from reductions.check.vipr.document import Document, Number, Pair, Row, Sum, Terms, pair_of, terms_of
from reductions.families import names
from reductions.forms.exact import Exact
from reductions.forms.metric_program import MetricProgram
from reductions.forms.pair_costs import PairCosts
from reductions.forms.ragged import NodeLists, PairRows
from reductions.forms.signed_program import SignedProgram
from reductions.forms.tree_proof import Leaf, PieceTree, decisions_of
from reductions.runtime.atomic import atomic_write
from reductions.runtime.threads import Pool

_GRID = 2**32  # multipliers are rounded to multiples of its inverse, in units of the objective
_LARGEST_DENOMINATOR = 10**8  # of one weight that is taken for a fraction,
_LARGEST_COMMON = 10**11  # and of all together


def write(path: Path, proof: Proof, positions: Sequence[int] | Ints | None = None) -> None:
    """Write the proof of a partition. `positions[i]` is the number by which the file names the point i.

    Raises ValueError for any other proof.
    """
    exact, labels = _problem_of(proof)
    n = exact.form.n
    whole = Pieces(exact).on(np.arange(n))
    has_groups = whole.side is not None and whole.side.limits is not None
    costs = costs_of(whole, None if has_groups or whole.form.repulsion.any() else np.zeros(0, np.int64))
    objective = _Objective(costs)
    document = Document()
    cuts = Cuts(document)
    pieces = Pieces(exact)
    total = Sum()
    for tree in proof.answer.tree:
        total.add(_TreeWriter(document, cuts, objective, pieces.on(tree.points), tree).derived())
    proven = document.derive(total, {pair: -weight for pair, weight in objective.weights.items()})
    for pair, is_apart in objective.fixed.items():
        _fixing(document, pair, is_apart)
    numbers = list(range(n)) if positions is None else [int(position) for position in positions]
    constant = exact.form.offset - float(np.minimum(objective.floats, 0.0).sum())
    with atomic_write(path) as file:
        file.write(
            f"% x_i_j is 1 if i and j are apart. The model minimises this objective plus {constant!r}.\n".encode()
        )
        for line in document.lines(objective.weights, objective.unit, proven, labels.tolist(), numbers):
            file.write(f"{line}\n".encode())


def _problem_of(proof: Proof) -> tuple[Exact, Ints]:
    exact = proof.form
    labels = proof.answer.point
    if isinstance(exact, MetricProgram) and labels is not None and (reading := binary.read(exact)) is not None:
        labels = binary.labels_of(exact.blocks[0], labels)
        exact = reading.exact
    if not (isinstance(exact, Exact) and isinstance(exact.form, SignedProgram)) or (
        exact.side and exact.side.continuous.size
    ):
        raise ValueError(
            "A VIPR file holds the proof of a partition without continuous variables. Save this one as .npz."
        )
    if proof.answer.tree is None or labels is None:
        raise ValueError("A VIPR file needs an answer and a recorded tree. Solve with exact=True and certify=True.")
    return exact, labels


class _Objective:
    """The objective, as `unit` times the whole `weights`. `fixed` says of some pairs whether they must be apart."""

    def __init__(self, costs: PairCosts) -> None:
        weights = costs.apart - costs.together
        pairs = list(zip(costs.u.tolist(), costs.v.tolist()))
        self.fixed = {pairs[at]: bool(weights[at] < 0) for at in np.flatnonzero(np.isinf(weights))}
        self.floats = np.nan_to_num(weights, posinf=0.0, neginf=0.0)
        values, ranks = np.unique(self.floats, return_inverse=True)
        fractions = _as_fractions(values)
        common = math.lcm(*(fraction.denominator for fraction in fractions))
        self.unit = Fraction(math.gcd(*(int(fraction * common) for fraction in fractions)) or 1, common)
        whole = [int(fraction / self.unit) for fraction in fractions]
        self.weights: Terms = {pair: whole[rank] for pair, rank in zip(pairs, ranks.tolist()) if whole[rank]}


def _as_fractions(values: Floats) -> list[Fraction]:
    """Return the short fractions that the values are but for their last digits, or else their exact values."""
    room = LAST_DIGITS * float(np.abs(values).max(initial=0.0))
    common = 1
    short = []
    for value in values.tolist():
        short.append(Fraction(value).limit_denominator(_LARGEST_DENOMINATOR))
        common = math.lcm(common, short[-1].denominator)
        if common > _LARGEST_COMMON or abs(value - short[-1]) > min(room, max(abs(value) / 1e9, room / 100)):
            return [Fraction(value) for value in values.tolist()]
    return short


def _fixing(document: Document, pair: Pair, is_apart: bool) -> Row:
    return document.given({pair: -1 if is_apart else 1}, -int(is_apart))


class _TreeWriter:
    """Derives a limit on minus the objective of one piece."""

    def __init__(self, document: Document, cuts: Cuts, objective: _Objective, piece: Exact, tree: PieceTree) -> None:
        self._document = document
        self._cuts = cuts
        self._unit = objective.unit
        self._tree = tree
        self._costs = costs_of(piece, tree.pairs)
        self._side = side_of(piece) if self._costs.is_complete else None
        pairs = list(zip(tree.points[self._costs.u].tolist(), tree.points[self._costs.v].tolist()))
        self._terms: Terms = {pair: -objective.weights[pair] for pair in pairs if pair in objective.weights}
        self._fixed = {pair: objective.fixed[pair] for pair in pairs if pair in objective.fixed}

    def derived(self) -> Row:
        """Return the row for the root. Each case takes its own leaf or its branch, whichever proves more."""
        branches = self._tree.branches
        own = leaf_bounds(self._costs, self._side, self._tree, Pool(1))
        best = with_branches(branches, own)
        branch_of = {case: branch for branch, case in enumerate(branches[:, 0].tolist()) if best[case] > own[case]}
        needed = [0]
        for case in needed:
            if case in branch_of:
                needed += [2 * branch_of[case] + 1, 2 * branch_of[case] + 2]
        ends = set(needed) - set(branch_of)
        rows = {leaf.case: self._leaf(leaf.case, leaf) for leaf in self._tree.leaves if leaf.case in ends}
        for case in reversed(needed):
            if case in branch_of:
                branch = branch_of[case]
                pair = pair_of(*self._tree.points[branches[branch, 1:]].tolist())
                rows[case] = self._document.unsplit(pair, rows.pop(2 * branch + 1), rows.pop(2 * branch + 2))
            elif case not in rows:
                rows[case] = self._leaf(case, None)
        return rows[0]

    def _leaf(self, case: int, leaf: Leaf | None) -> Row:
        document = self._document
        decided = {pair: (is_apart, _fixing(document, pair, is_apart)) for pair, is_apart in self._fixed.items()}
        for u, v, is_apart in decisions_of(self._tree.branches, case):
            pair = pair_of(*self._tree.points[[u, v]].tolist())
            decided[pair] = is_apart, document.assumed(pair, is_apart)
        total = Sum()
        for row, multiplier in () if leaf is None else self._rows(leaf):
            total.add(row, round(Fraction(multiplier) / self._unit * _GRID))
        if decided:
            _Merging(document, decided, total, self._terms).move_costs()
        return document.derive(total, self._terms, _GRID)._replace(terms=self._terms)

    def _rows(self, leaf: Leaf) -> Iterator[tuple[Row | None, float]]:
        points = self._tree.points
        for number, chosen, lists in leaf.rows.by_family():
            if number < 0 or names()[number] == "pigeonhole":
                rows = self._own_rows(number, lists)
            else:
                nodes = np.where(lists.nodes < 0, ~points[lists.points], points[lists.points])
                rows = [self._cuts.of(names()[number], own.tolist()) for own in np.split(nodes, lists.starts[1:-1])]
            yield from zip(rows, leaf.multipliers[chosen].tolist())

    def _own_rows(self, number: int, lists: NodeLists) -> list[Row | None]:
        """Return rows that state the model's own constraints, the number of its clusters among them."""
        if number < 0:
            starts, columns, values, limits = named_side_rows(self._side, number, lists)
            built = PairRows(starts, *pair_ends(self._costs.n, columns.astype(np.int64)), values, limits)
        else:
            built = family_rows(self._costs, number, lists)
        points = self._tree.points
        entries = list(zip(points[built.u].tolist(), points[built.v].tolist(), map(Fraction, built.values.tolist())))
        spans = zip(built.starts[:-1], built.starts[1:], built.limits.tolist())
        return [self._document.given(terms_of(entries[first:stop]), Fraction(limit)) for first, stop, limit in spans]


class _Merging:
    """Adds rows to a sum, so that what it lacks of the objective lies on one pair between any two merged classes.

    A triangle inequality moves such a reduced cost from a pair to another that shares one end, at the price of a term
    on a pair that is together. The decisions then pay for those terms.
    """

    def __init__(self, document: Document, decided: dict[Pair, tuple[bool, Row]], total: Sum, terms: Terms) -> None:
        self._document = document
        self._decided = decided
        self._total = total
        self._terms = terms
        self._links: dict[int, list[int]] = {}
        for (i, j), (is_apart, _) in decided.items():
            if not is_apart:
                self._links.setdefault(i, []).append(j)
                self._links.setdefault(j, []).append(i)
        self._steps: dict[int, dict[int, int]] = {}
        self._classes: dict[int, int] = {}
        for point in self._links:
            if point not in self._classes:
                self._classes |= dict.fromkeys(self._steps_to(point), point)

    def move_costs(self) -> None:
        anchors = {self._between(pair): pair for pair, (is_apart, _) in self._decided.items() if is_apart}
        for pair in {**self._terms, **self._total.terms}:
            first, second = between = self._between(pair)
            if first != second and (pair[0] in self._links or pair[1] in self._links):
                self._move(pair, anchors.get(between, between))
        for (first, second), pair in anchors.items():
            # Where the decisions contradict each other, any bound follows.
            surplus = 2 * self._size() if first == second else 0
            self._total.add(self._decided[pair][1], max(-self._lack(pair), 0) + surplus)
        for pair in list({**self._terms, **self._total.terms}):
            if len(set(self._between(pair))) == 1:
                self._shorten(*pair)
        for pair, (is_apart, row) in self._decided.items():
            if not is_apart:
                self._total.add(row, max(self._lack(pair), 0))

    def _size(self) -> Number:
        """Return more than the bounds can add to the limit of the sum, and than the objective can be."""
        of_sum = abs(self._total.limit) + sum(abs(value) for value in self._total.terms.values())
        return of_sum + _GRID * (1 + 3 * sum(abs(value) for value in self._terms.values()))

    def _lack(self, pair: Pair) -> Number:
        return _GRID * self._terms.get(pair, 0) - self._total.terms.get(pair, 0)

    def _between(self, pair: Pair) -> Pair:
        return pair_of(self._classes.get(pair[0], pair[0]), self._classes.get(pair[1], pair[1]))

    def _move(self, pair: Pair, anchor: Pair) -> None:
        """Move what the pair lacks to the anchor, one end at a time."""
        i, j = pair
        p, q = anchor if self._classes.get(i, i) == self._classes.get(anchor[0], anchor[0]) else anchor[::-1]
        for old, new, kept in ((i, p, j), (j, q, p)):
            lack = self._lack(pair_of(old, kept))
            triangle = self._document.triangle(*((old, kept, new) if lack > 0 else (new, kept, old))) if lack else None
            self._total.add(triangle, abs(lack))

    def _shorten(self, i: int, j: int) -> None:
        """Move what a pair within a class lacks to the decided pairs on a path between its ends."""
        steps = self._steps_to(j)
        while steps[i] != j and (lack := self._lack(pair_of(i, j))) > 0:
            self._total.add(self._document.triangle(i, j, steps[i]), lack)
            i = steps[i]

    def _steps_to(self, goal: int) -> dict[int, int]:
        """Return, for each point of the goal's class, the next one on a path of decided pairs to the goal."""
        if goal not in self._steps:
            steps = self._steps[goal] = {goal: goal}
            reached = [goal]
            for point in reached:
                for other in self._links[point]:
                    if other not in steps:
                        steps[other] = point
                        reached.append(other)
        return self._steps[goal]
