"""The cuts of a partition, derived from triangle inequalities by the rules of VIPR."""

from collections import Counter
from itertools import combinations, pairwise

from reductions.check.vipr.document import Document, Row, Sum, pair_of, terms_of

Points = tuple[int, ...]


class Cuts:
    """Each method returns a row that implies the cut within the unit box, or None where the box alone does."""

    def __init__(self, document: Document) -> None:
        self._document = document
        self._known: dict[tuple[Points, Points], Row] = {}

    def of(self, family: str, nodes: list[int]) -> Row | None:
        """Return the row of a family for these nodes. Raises ValueError if no derivation of the family is known."""
        if family == "triangle":
            return self._document.triangle(*nodes)
        if family == "path":
            return self._path(nodes)
        if family == "odd_wheel":
            return self._wheel(nodes[0], nodes[1:])
        if family == "partition":
            counts = Counter(node for node in nodes if node >= 0)
            counts.subtract(~node for node in nodes if node < 0)
            return self._partition(tuple(sorted((+counts).elements())), tuple(sorted((-counts).elements())))
        raise ValueError(f"The cuts of the family {family!r} cannot be written as VIPR. Save the proof as .npz.")

    def _path(self, walk: list[int]) -> Row | None:
        """Return the cycle inequality of the walk without its loops."""
        path: list[int] = []
        for node in walk:
            if node in path:
                del path[path.index(node) :]
            path.append(node)
        if len(path) < 3:
            return None
        return self._document.given(terms_of([(path[0], path[-1], 1), *((i, j, -1) for i, j in pairwise(path))]), 0)

    def _wheel(self, hub: int, rim: list[int]) -> Row:
        """Return half the sum of the triangles around the hub and of the rim's upper bounds, rounded down."""
        edges = list(pairwise([rim[-1], *rim]))
        total = Sum()
        for i, j in edges:
            total.add(self._document.triangle(i, j, hub))
        terms = terms_of([*((i, j, 1) for i, j in edges), *((hub, i, -1) for i in rim)])
        return self._document.derive(total, terms, scale=2)

    def _partition(self, plus: Points, minus: Points) -> Row | None:
        """Return the row with b = 1 on `plus` and b = -1 on `minus`, by induction on a point of the larger side.

        If that point is together with one of the other side, the two cancel. If not, the row without it is enough.
        """
        document = self._document
        if not (plus and minus) or len(plus) + len(minus) == 2:
            return None
        if (len(plus), len(minus)) == (2, 1) and plus[0] != plus[1]:
            return document.triangle(plus[0], plus[1], minus[0])
        if (plus, minus) in self._known:
            return self._known[plus, minus]
        signed = [*((point, 1) for point in plus), *((point, -1) for point in minus)]
        terms = terms_of((i, j, a * b) for (i, a), (j, b) in combinations(signed, 2))
        is_plus = len(plus) >= len(minus)
        pivot = plus[-1] if is_plus else minus[-1]
        partners = dict.fromkeys(minus if is_plus else plus)

        total = Sum()
        total.add(self._partition(plus[:-1], minus) if is_plus else self._partition(plus, minus[:-1]))
        for partner in partners:
            pair = pair_of(pivot, partner)
            total.add(document.assumed(pair, True), max(total.terms.get(pair, 0) - terms[pair], 0))
        row = document.derive(total, terms)
        for partner in partners:
            first, second = (pivot, partner) if is_plus else (partner, pivot)
            total = self._cancelled(_without(plus, first), _without(minus, second), first, second)
            pair = pair_of(pivot, partner)
            total.add(document.assumed(pair, False), max(terms[pair] - total.terms.get(pair, 0), 0))
            row = document.unsplit(pair, document.derive(total, terms), row)
        self._known[plus, minus] = row
        return row

    def _cancelled(self, plus: Points, minus: Points, positive: int, negative: int) -> Sum:
        """Return the row of the other points, and the triangles by which two points that are together cancel."""
        total = Sum()
        total.add(self._partition(plus, minus))
        for point in plus:
            total.add(self._document.triangle(positive, point, negative))
        for point in minus:
            total.add(self._document.triangle(negative, point, positive))
        return total


def _without(points: Points, point: int) -> Points:
    place = points.index(point)
    return points[:place] + points[place + 1 :]
