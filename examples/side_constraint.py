"""
Add a side constraint
=====================

Add a side constraint to a template, and see what it costs.

In Zachary's karate club (1977), what is the best clustering that keeps the instructor and the president together?
"""

import matplotlib.pyplot as plt
import networkx as nx

import metricopt as mo

INSTRUCTOR, PRESIDENT = 0, 33

graph = nx.karate_club_graph()
model = mo.Modularity(graph)
free = model.solve()
print(f"free: modularity {free.objective:.3f}, at most {free.bound:.3f}")

together = model.X[INSTRUCTOR, PRESIDENT] == 0
certificate = mo.solve(mo.Problem(model.problem.objective, [*model.problem.constraints, together]))
result = model.round(model.X.value)
print(f"together: modularity {result.objective:.3f}, at most {certificate.upper:.3f}")

assert result.labels[INSTRUCTOR] == result.labels[PRESIDENT]
print("their cluster:", result.clusters[result.labels[INSTRUCTOR]])

for ax, answer in zip(plt.subplots(1, 2, figsize=(9, 4))[1], (free, result)):
    mo.plot.graph(answer, graph, ax=ax)
plt.show()

# It prints:
# free: modularity 0.445, at most 0.445
# together: modularity 0.337, at most 0.337
# their cluster: [0, 8, 9, 11, 14, 15, 17, 18, 19, 20, 22, 26, 29, 30, 32, 33]
