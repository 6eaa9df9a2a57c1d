"""
Local communities
=================

The community of one character of Les Misérables, and the closest circle of five around another.
"""

import matplotlib.pyplot as plt
import networkx as nx

import metricopt as mo

graph = nx.les_miserables_graph()

community = mo.LocalCut(graph, ["Fantine"], max_volume=300).solve(connected=True)
print(f"Normalised cut {community.objective:.3f}:", ", ".join(community.clusters[-1]))

circle = mo.DenseSubgraph(graph, ["Javert"], max_size=5).solve(connected=True)
print(f"Density {circle.objective:.1f}:", ", ".join(circle.clusters[-1]))

places = nx.spring_layout(graph, seed=0, weight=None)
for ax, result, seed in zip(plt.subplots(1, 2, figsize=(9, 4))[1], (community, circle), ("Fantine", "Javert")):
    nx.draw(
        graph, places, ax, node_size=30, node_color=["C3" if x else "0.6" for x in result.labels], edge_color="0.85"
    )
    ax.set_title(f"Around {seed}")
plt.show()

# It prints:
# Normalised cut 0.124: Marguerite, Listolier, Tholomyes, Fameuil, Blacheville, Favourite, Dahlia, Zephine, Fantine
# Density 44.5: Valjean, Cosette, Javert, Marius
