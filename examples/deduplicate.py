"""
Deduplicate records
===================

Turn scored pairs of records into entities. Joining every likely match would chain different things together.

A score is positive for a likely match and negative for an unlikely one. Pairs that were not scored are neutral.
"""

from difflib import SequenceMatcher
from itertools import combinations

import matplotlib.pyplot as plt
import networkx as nx
import pandas as pd

import metricopt as mo

records = ["Iceland", "Icelnad", "Ireland", "Irelande", "Niger", "Nigeria", "Nigerria"]
records += ["Slovakia", "Slovakai", "Slovania", "Slovenia", "Slovenija"]

# Only records with the same initial are compared, as a blocking rule would have it.
scores = [(a, b, SequenceMatcher(None, a, b).ratio() - 0.82) for a, b in combinations(records, 2) if a[0] == b[0]]
pairs = pd.DataFrame(scores, columns=["left", "right", "score"])

matches = nx.from_pandas_edgelist(pairs[pairs.score > 0], "left", "right")
print("joining every match:", *sorted(map(sorted, nx.connected_components(matches))), sep="\n  ")

result = mo.CorrelationClustering(pairs, cannot_link=[("Niger", "Nigeria")]).solve(exact=True)
print("correlation clustering:", *result.clusters, sep="\n  ")
print(f"it overrules scores worth {result.objective:.3f}, and no clustering overrules less than {result.bound:.3f}")

mo.plot.matrix(result)
plt.show()

# It prints:
# joining every match:
#   ['Iceland', 'Icelnad', 'Ireland', 'Irelande']
#   ['Niger', 'Nigeria', 'Nigerria']
#   ['Slovakai', 'Slovakia', 'Slovania', 'Slovenia', 'Slovenija']
# correlation clustering:
#   ['Iceland', 'Icelnad']
#   ['Ireland', 'Irelande']
#   ['Niger']
#   ['Nigeria', 'Nigerria']
#   ['Slovakia', 'Slovakai']
#   ['Slovania', 'Slovenia', 'Slovenija']
# it overrules scores worth 0.105, and no clustering overrules less than 0.105
