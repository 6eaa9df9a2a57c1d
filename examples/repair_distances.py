"""
Repair distances
================

Repair a table of dissimilarities that is no metric, in five ways.

The table is the squared difference between the social events that 18 women attended (Davis, Gardner and
Gardner 1941). Squaring breaks the triangle inequality.
"""

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
from scipy.spatial.distance import pdist, squareform

import metricopt as mo

graph = nx.davis_southern_women_graph()
attended = nx.bipartite.biadjacency_matrix(graph, graph.graph["top"]).toarray()
D = squareform(pdist(attended, "cityblock") ** 2)
check = mo.check_metric(D)
print(f"{check.count} triangle inequalities fail, by up to {check.worst:g}")

repairs = {
    "least squares": {"p": 2},
    "least total change": {"p": 1},
    "least largest change": {"p": np.inf},
    "decrease only": {"p": 1, "direction": "decrease"},
    "increase only": {"p": 1, "direction": "increase"},
}
axes = plt.subplots(2, 3, figsize=(9, 6), layout="constrained")[1].ravel()
axes[0].imshow(D, cmap="Greys")
axes[0].set(title="the table", xticks=[], yticks=[])
for ax, (name, keywords) in zip(axes[1:], repairs.items()):
    result = mo.MetricNearness(D, **keywords).solve(tol=1e-6)
    print(f"{name:<21} {result.status}, at a cost of {result.objective:,.0f}")
    assert mo.check_metric(result.matrix, tol=0).is_metric
    changes = ax.imshow(result.matrix - D, cmap="RdBu_r", vmin=-40, vmax=40)
    ax.set(title=name, xticks=[], yticks=[])
plt.colorbar(changes, ax=axes, label="change")

plt.show()

# It prints:
# 541 triangle inequalities fail, by up to 70
# least squares         optimal, at a cost of 20,864
# least total change    optimal, at a cost of 1,348
# least largest change  optimal, at a cost of 23
# decrease only         optimal, at a cost of 3,536
# increase only         optimal, at a cost of 1,894
