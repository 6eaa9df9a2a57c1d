"""Changes to the arrays of a proof that would inflate an allowance, or hide a term in the rounding of a sum."""

import numpy as np
from scipy.spatial.distance import squareform

POINTS = ("point", "lengths", "vectors")


def _huge(rng):
    return 10.0 ** rng.choice([rng.uniform(3, 11), rng.uniform(11, 18), rng.uniform(18, 308)], p=[0.3, 0.55, 0.15])


def _multipliers(arrays):
    return [name for name in arrays if "multipliers" in name and arrays[name].size]


def _add_rows(arrays, family, nodes, multipliers):
    if "families" in arrays:
        count = len(arrays["blocks"])
        arrays["families"] = np.append(arrays["families"], family)
        arrays["blocks"] = np.zeros(count + 1, int)
        arrays[f"nodes_{count}"] = nodes
        arrays[f"multipliers_{count}"] = np.broadcast_to(multipliers, len(nodes))


def without_point(arrays, n, rng):
    for name in POINTS:
        arrays.pop(name, None)


def rows_that_say_nothing(arrays, n, rng):
    """x <= x, as a path or as a triangle, on some pairs or on all."""
    pairs = np.column_stack(np.triu_indices(n, 1))
    pairs = pairs[rng.random(len(pairs)) < rng.choice([0.5, 1.0])]
    family, columns = [("path", [0, 1]), ("path", [0, 1, 1, 1]), ("triangle", [0, 1, 0])][rng.integers(3)]
    _add_rows(arrays, family, pairs[:, columns], _huge(rng))


def triangles_that_nearly_cancel(arrays, n, rng):
    i, j, k = rng.permutation(n)[:3]
    _add_rows(arrays, "triangle", np.array([[i, j, k], [i, k, j]]), _huge(rng))


def repeated_rows(arrays, n, rng):
    """Many copies of a few rows, whose sum is rounded many times."""
    nodes = np.tile(rng.integers(n, size=(2, 3)), (200, 1))
    _add_rows(arrays, "triangle", nodes, 10.0 ** rng.uniform(-18, 3) * rng.choice([1.0, 1e-16, 1e16], len(nodes)))


def model_rows_that_cancel(arrays, n, rng):
    """The two rows of an equality stand together."""
    for name in ("row_multipliers", "size_multipliers", "diagonal_multipliers"):
        if len(y := arrays.get(name, ())) > 1:
            y[(first := rng.integers(len(y) - 1)) : first + 2] += _huge(rng) * np.array([1, rng.choice([1, 1, -1])])


def scaled_multipliers(arrays, n, rng):
    factor = rng.choice([_huge(rng), 1 / _huge(rng), 1e-320, 1 + 10.0 ** rng.uniform(-13, 0)])
    for name in _multipliers(arrays):
        arrays[name] = factor * arrays[name]


def few_multipliers(arrays, n, rng):
    """A part of an argument, without the rows that would pay for it."""
    for name in _multipliers(arrays):
        y = arrays[name]
        others = rng.choice([0.0, 1.0, -1.0, 10.0 ** rng.uniform(-10, 10)], y.shape)
        arrays[name] = np.where(rng.random(y.shape) < 0.5, y, others)


def hidden_slopes(arrays, n, rng):
    """Rows that cancel, just large enough for their rounding to cover what the other multipliers leave unpaid."""
    largest = max((np.abs(arrays[name]).max() for name in _multipliers(arrays)), default=1.0) or 1.0
    size = largest * 10.0 ** rng.uniform(9, 16)
    _add_rows(arrays, "path", np.column_stack(np.triu_indices(n, 1)), size)
    if len(y := arrays.get("row_multipliers", ())) > 1 and rng.random() < 0.3:
        y[-2:] += size
    if rng.random() < 0.7:
        without_point(arrays, n, rng)


def _direction(size, n, rng):
    """A cut, or all pairs, and some of the other variables."""
    side = rng.integers(2, size=n) if rng.random() < 0.5 else np.arange(n) == 0
    pairs = np.maximum(squareform(1.0 * (side[:, None] != side)), rng.random() < 0.3)
    return np.append(pairs, rng.choice([0.0, 1.0, -1.0], size))[:size]


def far_point(arrays, n, rng):
    """So far out that the rows hold to rounding."""
    if "point" in arrays:
        arrays["point"] = arrays["point"] + _huge(rng) * _direction(len(arrays["point"]), n, rng)


def scaled_point(arrays, n, rng):
    for name in set(POINTS) & set(arrays):
        factors = [_huge(rng), 1 / _huge(rng), 1 + 10.0 ** rng.uniform(-15, -5) * rng.normal(size=arrays[name].shape)]
        arrays[name] = arrays[name] * factors[rng.integers(3)]


def ray(arrays, n, rng):
    """A small step that gains, beside a huge one that hides what it breaks."""
    if "point" in arrays:
        size = len(arrays["point"])
        arrays["ray"] = _huge(rng) * _direction(size, n, rng) + _direction(size, n, rng) * rng.integers(2, size=size)


FORGERIES = (
    without_point,
    rows_that_say_nothing,
    hidden_slopes,
    hidden_slopes,
    hidden_slopes,
    far_point,
    triangles_that_nearly_cancel,
    repeated_rows,
    model_rows_that_cancel,
    scaled_multipliers,
    few_multipliers,
    far_point,
    scaled_point,
    ray,
)


def forged(proofs, n, rng):
    """The arrays of one proof with the point of another, after a few changes; and the names of those."""
    first, second = (proofs[index] for index in rng.integers(len(proofs), size=2))
    arrays = first | {name: second[name] for name in (*POINTS, "edges") if name in second}
    arrays = {name: values.copy() for name, values in arrays.items()}
    chosen = [FORGERIES[index] for index in rng.integers(len(FORGERIES), size=rng.choice([1, 1, 2, 3]))]
    with np.errstate(all="ignore"):
        for forgery in chosen:
            forgery(arrays, n, rng)
    return arrays, [forgery.__name__ for forgery in chosen]
