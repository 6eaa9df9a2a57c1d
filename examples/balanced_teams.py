"""
Balanced teams
==============

Split the karate club into four teams of 8 or 9 that keep friends together, with one captain in each.
"""

import matplotlib.pyplot as plt
import networkx as nx

import metricopt as mo

club = nx.karate_club_graph()
captains = sorted(club, key=club.degree)[-4:]
model = mo.Modularity(club, min_size=8, max_size=9, groups=dict.fromkeys(captains, "captain"))
result = model.solve(tol=1e-3)
print("sizes:", sorted(map(len, result.clusters)))
print("captains in each team:", [len(set(team) & set(captains)) for team in result.clusters])
print(f"modularity {result.objective:.2f}, and no such teams reach more than {result.bound:.2f}")

mo.plot.graph(result, club)
plt.show()

# It prints:
# sizes: [8, 8, 9, 9]
# captains in each team: [1, 1, 1, 1]
# modularity 0.38, and no such teams reach more than 0.38
