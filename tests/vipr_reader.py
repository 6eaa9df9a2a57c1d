"""A checker of VIPR files in exact fractions, written from the format's specification. It shares no code with ours."""

import math
from fractions import Fraction
from typing import NamedTuple

SIGNS = {"G": 1, "E": 0, "L": -1}


class Row(NamedTuple):
    sense: int
    limit: Fraction
    terms: dict
    assumptions: frozenset = frozenset()

    def holds(self, point):
        excess = sum(value * point.get(variable, 0) for variable, value in self.terms.items()) - self.limit
        return self.sense * excess >= 0 and (self.sense or not excess)

    def dominates(self, other):
        if not self.terms and not self.holds({}):
            return True
        return self.terms == other.terms and self.sense == other.sense and self.sense * (self.limit - other.limit) >= 0


class Checked(NamedTuple):
    names: list
    objective: dict
    constraints: list
    lower: Fraction
    upper: Fraction


def number(word):
    return Fraction(word) if "/" in word else int(word)


def check(path):
    """What a file for a minimum over whole numbers proves. It fails an assertion if any step does not follow."""
    words = (word for line in path.read_text().splitlines() if not line.startswith("%") for word in line.split())

    def after(keyword):
        assert next(words) == keyword
        return next(words)

    def vector():
        count = next(words)
        if count == "OBJ":
            return objective
        entries = [(int(next(words)), number(next(words))) for _ in range(int(count))]
        assert len(dict(entries)) == len(entries)
        return {index: value for index, value in entries if value}

    def row():
        next(words)
        return Row(SIGNS[next(words)], number(next(words)), vector())

    assert after("VER") == "1.0"
    names = [next(words) for _ in range(int(after("VAR")))]
    assert [int(next(words)) for _ in range(int(after("INT")))] == list(range(len(names)))
    assert after("OBJ") == "min"
    objective = vector()
    count = int(after("CON"))
    next(words)
    rows = [row() for _ in range(count)]
    assert after("RTP") == "range"
    lower, upper = number(next(words)), number(next(words))
    assert after("SOL") == "1" and next(words)
    point = vector()
    assert all(one.holds(point) for one in rows) and Row(-1, upper, objective).holds(point)
    expiring = {}
    for _ in range(int(after("DER"))):
        claim, rule = row(), after("{")
        if rule == "asm":
            assumptions = {len(rows)}
        elif rule == "uns":
            assumptions = unsplit(claim, rows, *(int(next(words)) for _ in range(4)))
        else:
            assumptions = combined(claim, rows, vector(), {"lin": False, "rnd": True}[rule])
        expiring.setdefault(int(after("}")), []).append(len(rows))
        for index in expiring.pop(len(rows), ()):
            rows[index] = None
        rows.append(claim._replace(assumptions=frozenset(assumptions)))
    assert rows[-1].dominates(Row(1, lower, objective)) and not rows[-1].assumptions
    return Checked(names, objective, rows[:count], lower, upper)


def unsplit(claim, rows, first, first_case, second, second_case):
    low, high = sorted([rows[first_case], rows[second_case]], key=lambda row: row.sense)
    assert (low.sense, high.sense, low.terms, low.limit + 1) == (-1, 1, high.terms, high.limit)
    assert not any(value % 1 for value in (low.limit, *low.terms.values()))
    assert rows[first].dominates(claim) and rows[second].dominates(claim)
    return (rows[first].assumptions - {first_case}) | (rows[second].assumptions - {second_case})


def combined(claim, rows, factors, is_rounded):
    terms = {}
    for index, factor in factors.items():
        assert factor * rows[index].sense * claim.sense >= 0
        for variable, value in rows[index].terms.items():
            terms[variable] = terms.get(variable, 0) + factor * value
    limit = sum(factor * rows[index].limit for index, factor in factors.items())
    if is_rounded:
        assert not any(value % 1 for value in terms.values())
        limit = math.ceil(limit) if claim.sense > 0 else math.floor(limit)
    assert Row(claim.sense, limit, {variable: value for variable, value in terms.items() if value}).dominates(claim)
    return frozenset().union(*(rows[index].assumptions for index in factors))
