"""A checker of proof files that follows docs/formats.md, and uses nothing of the package."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components, csgraph_from_dense, shortest_path
from scipy.spatial.distance import squareform


def bounds(path):
    file = dict(np.load(path, allow_pickle=False))
    assert str(file["format"]) == "metricopt proof" and int(file["version"]) in (1, 2)
    model = {name.removeprefix("model_"): value for name, value in file.items() if name.startswith("model_")}
    kinds = {"SignedProgram": signed, "CutProgram": cut, "EdgeSDP": sdp, "MetricProgram": metric}
    return (kinds | {"MinMaxProgram": min_max})[str(file["kind"])](file, model)


def summed_arcs(file, n, block):
    p, beta = np.zeros((n, n)), 0.0
    for k in np.flatnonzero(file["blocks"] == block):
        family = file["families"][k]
        for nodes, y in zip(file[f"nodes_{k}"], np.maximum(file[f"multipliers_{k}"], 0)):
            walk = nodes if family == "path" else nodes[[0, 2, 1]]
            p[walk[0], walk[-1]] += y
            np.add.at(p, (walk[:-1], walk[1:]), y if family == "perimeter" else -y)
            beta += 2 * y * (family == "perimeter")
    np.fill_diagonal(p, 0)
    return p, beta


def summed_rows(file, n):
    p, beta = summed_arcs(file, n, 0)
    return squareform(p + p.T), beta


def on_pairs(matrix, pairs, values):
    matrix[pairs[:, 0], pairs[:, 1]] = matrix[pairs[:, 1], pairs[:, 0]] = values
    return matrix


def distances(file, n, cap):
    lengths = on_pairs(np.full((n, n), np.inf), file["edges"], np.maximum(file["lengths"], 0))
    return np.minimum(squareform(shortest_path(csgraph_from_dense(lengths, np.inf)), checks=False), cap)


def signed(file, model):
    n, r = int(model["n"]), model["repulsion"]
    w = squareform(on_pairs(-np.outer(r, r), model["pairs"], model["weights"]), checks=False)
    plus, minus, x, free = np.maximum(w, 0), np.maximum(-w, 0), distances(file, n, 1.0), np.isfinite(w)
    assert np.all(x[w == np.inf] == 0) and np.all(x[w == -np.inf] > 1 - 1e-12)
    lower = max(0, np.minimum(minus, plus + summed_rows(file, n)[0]).sum())
    return model["offset"] + lower, model["offset"] + plus[free] @ x[free] + minus[free] @ (1 - x[free])


def cut(file, model):
    n, total = int(model["n"]), model["total"]
    c, x = (
        squareform(on_pairs(np.zeros((n, n)), model["pairs"], model["costs"])),
        distances(file, n, file.get("cap", np.inf)),
    )
    lower = total * np.sort(c + summed_rows(file, n)[0])[: n - 1].mean()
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
    """For programs without terms, in which a variable has limits or a square."""
    x, pressed = file["point"], file["row_multipliers"]
    linear, absolute, square, target, low, high = (
        model[k] for k in ["linear", "absolute", "square", "target", "lower", "upper"]
    )
    R = sp.csr_array((model["rows_data"], model["rows_indices"], model["rows_indptr"]), (len(pressed), len(x)))
    assert np.all((low - 1e-9 <= x) & (x <= high + 1e-9))
    assert np.all((model["row_lower"] - 1e-9 <= R @ x) & (R @ x <= model["row_upper"] + 1e-9))
    limits = np.where(pressed > 0, model["row_upper"], np.where(pressed < 0, model["row_lower"], 0))
    q, constant = linear + R.T @ pressed, model["offset"] - pressed @ limits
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

    def cost(slope, t):
        return slope * t + absolute * np.abs(t - target) + square * (t - target) ** 2

    turns = [target - (q + sign * absolute) / np.where(square > 0, 2 * square, np.inf) for sign in (1, -1)]
    ends = [np.where(square > 0, target, end) for end in (low, high)]
    least = np.min([cost(q, np.clip(t, low, high)) for t in (target, *turns, *ends)], axis=0)
    return constant + least.sum(), model["offset"] + cost(linear, x).sum()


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
