"""
Link tables
===========

Link two tables one to one, then add a batch of records to the entities that were found.

Each table is a noisy copy of the wines that scikit-learn ships. A record is scored against its nearest in other tables.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_wine
from sklearn.neighbors import NearestNeighbors
from sklearn.preprocessing import scale

import metricopt as mo

wines, rng = scale(load_wine().data), np.random.default_rng(0)
sizes = {"shop": len(wines), "lab": len(wines), "batch": 40}
tables = {name: wines[:size] + rng.normal(0, 0.35, wines[:size].shape) for name, size in sizes.items()}


def scored(left, right):
    distances, nearest = NearestNeighbors(n_neighbors=3).fit(tables[right]).kneighbors(tables[left])
    return [(f"{left} {i}", f"{right} {nearest[i, k]}", 2.8 - distances[i, k]) for i, k in np.ndindex(nearest.shape)]


def link(pairs, start=None):
    source = {record: record.split()[0] for pair in pairs for record in pair[:2]}
    return mo.CorrelationClustering(pairs, groups=source).solve(start=start)


pairs = scored("shop", "lab")
first = link(pairs)
right = sum(len(entity) == 2 and entity[0].split()[1] == entity[1].split()[1] for entity in first.clusters)
print(f"{right} of {len(wines)} wines are linked correctly, and the matching is {first.status}")
print("review these first:", sorted(first.nodes[node] for node in np.argsort(first.margins, kind="stable")[:4]))

second = link(pairs + scored("batch", "shop") + scored("batch", "lab"), start=first)
labels = dict(zip(second.nodes, second.labels))
kept = sum(labels[record] == label for record, label in zip(first.nodes, first.labels))
print(f"after the batch, {kept} of {len(first.nodes)} records keep their label")

plt.hist(first.margins[np.isfinite(first.margins)], bins=30)
plt.gca().set(xlabel="margin: the least loss from moving a record", ylabel="records")
plt.show()

# It prints:
# 155 of 178 wines are linked correctly, and the matching is optimal
# review these first: ['lab 36', 'shop 126', 'shop 27', 'shop 3']
# after the batch, 354 of 354 records keep their label
