"""The simplex method in exact fractions: an oracle for small LPs at any scale."""

import math
from fractions import Fraction


def exact_minimum(costs, rows, limits):
    """The least costs @ z over z >= 0 with rows @ z <= limits, and that z. Without one, +inf or -inf and None."""
    size, count = len(costs), len(rows)
    # Each row says: basic variable = row[-1] - row[:-1] @ (the other variables). Column `size` is an artificial one.
    table = [[*map(Fraction, row), Fraction(-1), Fraction(limit)] for row, limit in zip(rows, limits)]
    table.append([*map(Fraction, costs), Fraction(0), Fraction(0)])
    table.append([Fraction(0)] * size + [Fraction(1), Fraction(0)])
    others = [*range(size), -1]
    basic = list(range(size, size + count))

    def pivot(row, column):
        scale = 1 / table[row][column]
        table[row] = [scale if at == column else entry * scale for at, entry in enumerate(table[row])]
        for number, line in enumerate(table):
            if number != row and (factor := line[column]):
                line[column] = 0
                table[number] = [entry - factor * own if own else entry for entry, own in zip(line, table[row])]
        basic[row], others[column] = others[column], basic[row]

    def minimise(objective, barred):
        """Whether there is a minimum, by Bland's rule."""
        while entering := [at for at, name in enumerate(others) if table[objective][at] < 0 and name != barred]:
            column = min(entering, key=others.__getitem__)
            blocking = [row for row in range(count) if table[row][column] > 0]
            if not blocking:
                return False
            pivot(min(blocking, key=lambda row: (table[row][-1] / table[row][column], basic[row])), column)
        return True

    if min(limits, default=0) < 0:
        pivot(min(range(count), key=lambda row: table[row][-1]), size)
        minimise(count + 1, None)
        if table[count + 1][-1] < 0:
            return math.inf, None
        if -1 in basic:
            row = basic.index(-1)
            pivot(row, next(at for at, entry in enumerate(table[row][:-1]) if entry))
    if not minimise(count, -1):
        return -math.inf, None
    values = dict(zip(basic, (line[-1] for line in table)))
    return float(-table[count][-1]), [float(values.get(at, 0)) for at in range(size)]
