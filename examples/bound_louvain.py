"""
How good is Louvain?
====================

How far from the best is a Louvain clustering? The relaxation gives a limit that no clustering can pass.

The graph holds the characters of Les Misérables (Knuth 1993).
"""

import matplotlib.pyplot as plt
import networkx as nx

import metricopt as mo

graph = nx.les_miserables_graph()
model = mo.Modularity(graph)
limit = model.relax().upper

for seed in range(3):
    modularity = nx.community.modularity(graph, nx.community.louvain_communities(graph, seed=seed))
    print(f"Louvain, seed {seed}: {modularity:.4f}, at most {1 - modularity / limit:.1%} below the best")

best = model.solve(exact=True)
print(f"the best: {best.objective:.4f}, with {len(best.clusters)} clusters")

mo.plot.graph(best, graph)
plt.show()

# It prints:
# Louvain, seed 0: 0.5663, at most 0.1% below the best
# Louvain, seed 1: 0.5663, at most 0.1% below the best
# Louvain, seed 2: 0.5654, at most 0.2% below the best
# the best: 0.5667, with 6 clusters
