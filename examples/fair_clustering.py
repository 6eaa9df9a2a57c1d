"""
Fair clusters
=============

What does it cost to ask that every cluster be mixed?

Zachary's karate club (1977) split into two factions. A clustering is fair if neither makes up over 60% of any cluster.
"""

import cvxpy as cp
import matplotlib.pyplot as plt
import networkx as nx
import numpy as np

import metricopt as mo

LARGEST_SHARE = 0.6

graph = nx.karate_club_graph()
clubs = np.array([club for _, club in graph.nodes(data="club")])
model = mo.Modularity(graph)
free = model.solve()
print(f"free: modularity {free.objective:.3f}, at most {free.bound:.3f}")

together = 1 - model.X  # row i marks the cluster of node i
fair = [together @ (clubs == club) <= LARGEST_SHARE * cp.sum(together, axis=1) for club in np.unique(clubs)]
certificate = mo.solve(cp.Problem(model.problem.objective, [*model.problem.constraints, *fair]), tol=1e-3)
print(f"fair: modularity at most {certificate.upper:.2f} ({certificate.status})")

# Rounding knows nothing of the added rows. So try every ball around a node, and keep the fair splits.
rankings = np.argsort(np.argsort(model.X.value))
splits = [ranks < size for ranks in rankings for size in range(1, len(graph))]


def is_fair(members: np.ndarray) -> bool:
    return np.unique(clubs[members], return_counts=True)[1].max() <= LARGEST_SHARE * members.sum()


best = max((side for side in splits if is_fair(side) and is_fair(~side)), key=model.score)
print(f"a fair split has modularity {model.score(best):.2f}")

places = nx.spring_layout(graph, seed=0)
for ax, colours, title in zip(
    plt.subplots(1, 2, figsize=(9, 4))[1], (clubs == clubs[0], best), ("factions", "fair split")
):
    nx.draw(graph, places, ax, node_size=80, node_color=np.where(colours, "C0", "C1"), edge_color="0.8")
    ax.set_title(f"The {title}")
plt.show()

# It prints:
# free: modularity 0.445, at most 0.445
# fair: modularity at most 0.32 (optimal)
# a fair split has modularity 0.24
