"""The rows of a VIPR file, and its text. Every row here reads  terms @ x <= limit,  on variables that are 0 or 1."""

from collections.abc import Iterable, Iterator
from fractions import Fraction
from typing import Any, NamedTuple

from reductions.runtime.spool import Spool

Number = Any  # an int or a Fraction
Pair = tuple[int, int]  # the smaller point first
Terms = dict[Pair, Number]

_BOUND, _GIVEN, _DERIVED = range(3)  # the three runs of rows in a file. A row's key is 3 x its place in its run + that.


class Row(NamedTuple):
    key: int
    terms: Terms
    limit: Number


class Sum:
    """A sum of rows with positive factors."""

    def __init__(self) -> None:
        self.terms: Terms = {}
        self.limit: Number = 0
        self.factors: dict[int, Number] = {}

    def add(self, row: Row | None, factor: Number = 1) -> None:
        """Add a multiple of a row. None stands for 0 <= 0."""
        if row is not None and factor:
            self.factors[row.key] = self.factors.get(row.key, 0) + factor
            self.limit += factor * row.limit
            for pair, value in row.terms.items():
                self.terms[pair] = self.terms.get(pair, 0) + factor * value


def pair_of(i: int, j: int) -> Pair:
    return (i, j) if i < j else (j, i)


def terms_of(entries: Iterable[tuple[int, int, Number]]) -> Terms:
    """Return the sum of the terms value x[i, j], in which x[i, i] is 0."""
    terms: Terms = {}
    for i, j, value in entries:
        if i != j:
            terms[pair_of(i, j)] = terms.get(pair_of(i, j), 0) + value
    return {pair: value for pair, value in terms.items() if value}


class Document:
    """A file in the making. Variables and constraints are declared as they are first used."""

    def __init__(self) -> None:
        self._variables: dict[Pair, int] = {}
        self._given: dict[object, Row] = {}
        self._assumed: dict[tuple[Pair, bool], Row] = {}
        self._derived: Spool[tuple[str, str, list[int], list[str]]] = Spool()

    def bound(self, pair: Pair, is_upper: bool) -> Row:
        """Return  x <= 1  or  -x <= 0."""
        key = 3 * (2 * self._variable(pair) + is_upper) + _BOUND
        return Row(key, {pair: 1 if is_upper else -1}, int(is_upper))

    def given(self, terms: Terms, limit: Number) -> Row:
        """Return a constraint of the model."""
        name = tuple(sorted(terms.items())), limit
        if name not in self._given:
            for pair in terms:
                self._variable(pair)
            self._given[name] = Row(3 * len(self._given) + _GIVEN, terms, limit)
        return self._given[name]

    def triangle(self, i: int, j: int, k: int) -> Row | None:
        """Return  x[i, j] <= x[i, k] + x[k, j],  or None if the points are not three."""
        if len({i, j, k}) < 3:
            return None
        return self.given({pair_of(i, j): 1, pair_of(i, k): -1, pair_of(k, j): -1}, 0)

    def assumed(self, pair: Pair, is_apart: bool) -> Row:
        """Return the assumption  -x <= -1  or  x <= 0."""
        if (pair, is_apart) not in self._assumed:
            text = f"{'G 1' if is_apart else 'L 0'} 1 {self._variable(pair)} 1"
            key = self._append(text, "asm", [], [])
            self._assumed[pair, is_apart] = Row(key, {pair: -1 if is_apart else 1}, -int(is_apart))
        return self._assumed[pair, is_apart]

    def fill(self, total: Sum, terms: Terms, scale: int = 1) -> None:
        """Add bounds to a sum, until its terms are `scale` times these."""
        for pair in {**terms, **total.terms}:
            if missing := scale * terms.get(pair, 0) - total.terms.get(pair, 0):
                total.add(self.bound(pair, missing > 0), abs(missing))

    def derive(self, total: Sum, terms: Terms, scale: int = 1) -> Row:
        """Return the row with these whole terms that follows from a sum over `scale`, by bounds and by rounding."""
        self.fill(total, terms, scale)
        limit = total.limit // scale
        rule = "lin" if limit * scale == total.limit else "rnd"
        factors = [str(Fraction(factor, scale) if scale > 1 else factor) for factor in total.factors.values()]
        return Row(self._append(self._text(terms, limit), rule, list(total.factors), factors), terms, limit)

    def unsplit(self, pair: Pair, if_together: Row, if_apart: Row) -> Row:
        """Return the weaker of two rows with the same terms, which no longer assumes anything about the pair."""
        limit = max(if_together.limit, if_apart.limit)
        keys = [if_together.key, self.assumed(pair, False).key, if_apart.key, self.assumed(pair, True).key]
        return Row(self._append(self._text(if_apart.terms, limit), "uns", keys, []), if_apart.terms, limit)

    def lines(self, weights: Terms, unit: Fraction, proven: Row, labels: list[int], names: list[int]) -> Iterator[str]:
        """Yield the text, for the objective `unit` times the `weights`, of which `proven` limits the negative."""
        objective = [f"{self._variable(pair)} {unit * weight}" for pair, weight in weights.items()]
        count = len(self._variables)
        yield f"VER 1.0\nVAR {count}"
        yield from ("x_{}_{}".format(*pair_of(names[i], names[j])) for i, j in self._variables)
        yield f"INT {count}\n{' '.join(map(str, range(count)))}"
        yield f"OBJ min\n{len(objective)} {' '.join(objective)}"
        yield f"CON {2 * count + len(self._given)} {2 * count}"
        for variable in range(count):
            yield f"L{variable} G 0 1 {variable} 1\nU{variable} L 1 1 {variable} 1"
        for number, row in enumerate(self._given.values()):
            yield f"C{number} {self._text(row.terms, row.limit)}"
        lower = -unit * proven.limit
        yield f"RTP range {lower} {unit * sum(value for (i, j), value in weights.items() if labels[i] != labels[j])}"
        apart = [f"{variable} 1" for (i, j), variable in self._variables.items() if labels[i] != labels[j]]
        yield f"SOL 1\nbest {len(apart)} {' '.join(apart)}"

        firsts = 0, 2 * count, 2 * count + len(self._given)
        # These rows are written with >=, so their factors change sign.
        turned = {row.key for (_, is_apart), row in self._assumed.items() if is_apart}
        # A reader may forget a row after the last one that refers to it.
        last_uses = [-1] * len(self._derived)
        for number, (_, _, keys, _) in enumerate(self._derived, firsts[_DERIVED]):
            for key in keys:
                if key % 3 == _DERIVED:
                    last_uses[key // 3] = number
        for row in (proven, *self._assumed.values()):
            last_uses[row.key // 3] = -1
        yield f"DER {len(self._derived) + 1}"
        for number, (text, rule, keys, factors) in enumerate(self._derived):
            reasons = [str(firsts[key % 3] + key // 3) for key in keys]
            if rule in ("lin", "rnd"):
                signs = ["-" if key % 6 == _BOUND or key in turned else "" for key in keys]
                reasons = [str(len(keys)), *map("{} {}{}".format, reasons, signs, factors)]
            yield f"D{number} {text} {{ {' '.join([rule, *reasons])} }} {last_uses[number]}"
        yield f"bound G {lower} OBJ {{ lin 1 {firsts[_DERIVED] + proven.key // 3} {-unit} }} -1"

    def _variable(self, pair: Pair) -> int:
        return self._variables.setdefault(pair, len(self._variables))

    def _text(self, terms: Terms, limit: Number) -> str:
        entries = " ".join(f"{self._variable(pair)} {value}" for pair, value in terms.items())
        return f"L {limit} {len(terms)} {entries}"

    def _append(self, text: str, rule: str, keys: list[int], factors: list[str]) -> int:
        self._derived.append((text, rule, keys, factors))
        return 3 * (len(self._derived) - 1) + _DERIVED
