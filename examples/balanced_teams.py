"""Split the karate club into four teams of 8 or 9 that keep friends together, with one captain in each."""

import networkx as nx

import metricopt as mo

club = nx.karate_club_graph()
captains = sorted(club, key=club.degree)[-4:]
model = mo.Modularity(club, min_size=8, max_size=9, groups=dict.fromkeys(captains, "captain"))
result = model.solve(tol=1e-3)
for team in result.clusters:
    print(f"captain {next(member for member in team if member in captains)}: {team}")
print(f"modularity {result.objective:.4f}, and no such teams reach more than {result.bound:.4f}")
