"""A checker of proof files that follows docs/formats.md, and uses nothing of the package.

It returns the bounds of the minimisation that a file holds. Those from multipliers of rows are summed in fractions.
"""

import math
from fractions import Fraction

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components, csgraph_from_dense, shortest_path
from scipy.spatial.distance import squareform


def bounds(path):
    file = dict(np.load(path, allow_pickle=False))
    assert str(file["format"]) == "metricopt proof" and int(file["version"]) in (1, 2)
    model = {name.removeprefix("model_"): value for name, value in file.items() if name.startswith("model_")}
    kinds = {"SignedProgram": signed, "ConstrainedProgram": signed, "CutProgram": cut, "EdgeSDP": sdp}
    kinds |= {"MetricProgram": metric, "MinMaxProgram": min_max}
    return tuple(map(float, kinds[str(file["kind"])](file, model)))


def exact(values):
    """An array of fractions, but for the infinite entries."""
    return np.frompyfunc(lambda value: Fraction(value) if math.isfinite(value) else value, 1, 1)(values)


def summed_arcs(file, n, block):
    p, beta = np.zeros((n, n), object), 0
    for k in np.flatnonzero(file["blocks"] == block):
        family = file["families"][k]
        for nodes, y in zip(file[f"nodes_{k}"].tolist(), exact(np.maximum(file[f"multipliers_{k}"], 0))):
            walk = nodes if family == "path" else [nodes[0], nodes[2], nodes[1]]
            p[walk[0], walk[-1]] += y
            for step in zip(walk, walk[1:]):
                p[step] += y if family == "perimeter" else -y
            beta += 2 * y * (family == "perimeter")
    np.fill_diagonal(p, 0)
    return p, beta


def summed_rows(file, n):
    p, _ = summed_arcs(file, n, 0)
    return (p + p.T)[np.triu_indices(n, 1)]


def on_pairs(matrix, pairs, values):
    matrix[pairs[:, 0], pairs[:, 1]] = matrix[pairs[:, 1], pairs[:, 0]] = values
    return matrix


def distances(file, n, cap):
    lengths = on_pairs(np.full((n, n), np.inf), file["edges"], np.maximum(file["lengths"], 0))
    return np.minimum(squareform(shortest_path(csgraph_from_dense(lengths, np.inf)), checks=False), cap)


def signed(file, model):
    n, r = int(model["n"]), model["repulsion"]
    groups = model.get("groups", np.full(n, -1))
    w = on_pairs(-np.outer(r, r), model["pairs"], model["weights"])
    w = squareform(np.where((groups[:, None] == groups) & (groups >= 0), -np.inf, w), checks=False)
    plus, minus, x, free = np.maximum(w, 0), np.maximum(-w, 0), distances(file, n, 1.0), np.isfinite(w)
    assert np.all(x[w == np.inf] == 0) and np.all(x[w == -np.inf] > 1 - 1e-12)
    charges, limit = caps(file, model, x) if "groups" in model else (0, 0)
    lower = max(0, np.minimum(exact(minus) + charges, exact(plus) + summed_rows(file, n)).sum() - limit)
    return Fraction(float(model["offset"])) + lower, model["offset"] + plus[free] @ x[free] + minus[free] @ (
        1 - x[free]
    )


def caps(file, model, x):
    """What the rows of sizes and groups charge each pair for being together, and the sum of their limits."""
    groups, sizes, most, together = model["groups"], model["sizes"], float(model["max_size"]), 1 - squareform(x)
    assert np.all(together @ sizes <= most + 1e-9)
    assert np.all(together @ (groups[:, None] == np.arange(groups.max() + 1)) <= 1 + 1e-9)
    y = exact(np.maximum(file["size_multipliers"], 0))
    charges, limit = np.outer(y, exact(sizes)), y @ (Fraction(most) - exact(sizes)) if y.any() else 0
    for (node, group), mu in zip(file["group_rows"], exact(np.maximum(file["group_multipliers"], 0))):
        charges[node, groups == group] += mu
        limit += mu
    return (charges + charges.T)[np.triu_indices(len(sizes), 1)], limit


def cut(file, model):
    n, total = int(model["n"]), model["total"]
    c, x = (
        squareform(on_pairs(np.zeros((n, n)), model["pairs"], model["costs"])),
        distances(file, n, file.get("cap", np.inf)),
    )
    lower = total * float(sum(sorted(exact(c) + summed_rows(file, n))[: n - 1]) / (n - 1))
    return model["offset"] + lower, model["offset"] + total * c @ x / x.sum()


def sdp(file, model):
    (u, v), c, f = model["pairs"].T, model["costs"], model["floor"]
    y, mu, V = file["diagonal_multipliers"], np.maximum(file["floor_multipliers"], 0), file["vectors"]
    V = V / np.linalg.norm(V, axis=1, keepdims=True)
    X = np.sum(V[u] * V[v], axis=1)
    X += max(f - X.min(), 0) / (1 - X.min()) * (1 - X)
    lowest = np.linalg.eigvalsh(on_pairs(np.diag(-y), model["pairs"], (c - mu) / 2))[0]
    assert lowest > -1e-12
    return model["offset"] + y.sum() + f * mu.sum() + len(y) * lowest, model["offset"] + c @ X


def metric(file, model):
    """For programs without terms. It takes the file's word for a box that holds an optimum."""
    x, pressed = file["point"], file["row_multipliers"]
    R = sp.csr_array((model["rows_data"], model["rows_indices"], model["rows_indptr"]), (len(pressed), len(x)))
    assert "term_0_name" not in model and np.all((model["lower"] - 1e-9 <= x) & (x <= model["upper"] + 1e-9))
    assert np.all((model["row_lower"] - 1e-9 <= R @ x) & (R @ x <= model["row_upper"] + 1e-9))
    limits = np.where(pressed > 0, model["row_upper"], np.where(pressed < 0, model["row_lower"], 0))
    offset, linear, entries = Fraction(float(model["offset"])), exact(model["linear"]), R.tocoo()
    q, constant = linear.copy(), offset - sum(exact(pressed) * exact(limits))
    np.add.at(q, entries.col, exact(entries.data) * exact(pressed)[entries.row])
    for block, (start, n, perimeter) in enumerate(model["blocks"]):
        directed, absent = model["directed"][block], ~np.eye(n, dtype=bool)
        u, v = model.get(f"edges_{block}", np.argwhere(absent if directed else np.triu(absent))).T
        p, beta = summed_arcs(file, n, block)
        q[start : start + len(u)] += p[u, v] if directed else p[u, v] + p[v, u]
        constant -= beta
        X = np.where(absent, np.inf, 0)
        X[u, v] = x[start : start + len(u)]
        X = X if directed else np.minimum(X, X.T)
        assert not p[np.isinf(X)].any()
        assert np.all(X[u, v] <= shortest_path(csgraph_from_dense(X, np.inf))[u, v] + 1e-9)
        assert not perimeter or np.all(X[:, None] + X[:, :, None] + X <= 2 + 1e-9)

    costs = list(zip(*(exact(model[name]) for name in ("absolute", "square", "target"))))
    box = zip(*(exact(file.get(f"box_{end}", model[end])) for end in ("lower", "upper")))
    lower = constant + sum(least(slope, own, *ends) for slope, own, ends in zip(q, costs, box))
    return lower, offset + sum(map(cost, linear, costs, exact(x)))


def cost(slope, own, t):
    absolute, square, target = own
    return slope * t + absolute * abs(t - target) + square * (t - target) ** 2


def least(slope, own, low, high):
    """The least cost of one variable between its limits."""
    absolute, square, target = own
    net = slope - min(max(slope, -absolute), absolute)
    best = target - net / (2 * square) if square else -math.inf * net if net else target
    best = min(max(best, low), high)
    return cost(slope, own, best) if math.isfinite(best) else -math.inf


def min_max(file, model):
    n, p = len(model["starts"]) - 1, float(model["p"])
    w = np.full((n, n), -model["repulsion"])
    w[np.repeat(np.arange(n), np.diff(model["starts"])), model["heads"]] = model["weights"]
    np.fill_diagonal(w, 0)
    plus, minus = np.maximum(w, 0), np.maximum(-w, 0)
    if_apart = 2 * plus + np.minimum(plus[:, None], plus).sum(axis=2)
    if_together = 2 * minus + (np.minimum(plus[:, None], minus) + np.minimum(minus[:, None], plus)).sum(axis=2)
    together, apart, disjoint = (tuple(file[name].T) for name in ("together", "apart", "disjoint"))
    blocks = connected_components(on_pairs(np.zeros((n, n)), file["together"], 1))[1]
    separated = np.zeros((n, n), bool)
    separated[blocks[apart[0]], blocks[apart[1]]] = True
    forced = (minus * (blocks[:, None] == blocks) + plus * separated[blocks][:, blocks]).sum(axis=1).max()
    worst = min(
        np.inf if separated.diagonal().any() else forced, *if_apart[together] / 2, *if_together[apart] / 2, np.inf
    )
    shares = np.repeat(np.minimum(if_apart, if_together)[disjoint] / 2, 2)
    each = np.where(file["labels"][:, None] == file["labels"], minus, plus).sum(axis=1)
    return max(worst * (2 if p == 1 else 1), np.linalg.norm([0, *shares], p)), np.linalg.norm(each, p)
