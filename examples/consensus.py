"""
Consensus of clusterings
========================

Find the clustering of the irises that disagrees least with several others, in at most three clusters.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.cluster import AgglomerativeClustering, KMeans
from sklearn.datasets import load_iris
from sklearn.metrics import adjusted_rand_score

import metricopt as mo

flowers, species = (column[::2] for column in load_iris(return_X_y=True))
methods = [KMeans(k, n_init=1, random_state=k) for k in (2, 3, 4, 5)]
methods += [AgglomerativeClustering(3, linkage=linkage) for linkage in ("ward", "average", "complete")]
opinions = [method.fit_predict(flowers) for method in methods]

# A pair weighs the clusterings that join it less those that part it.
votes = sum(np.where(labels[:, None] == labels, 1, -1) for labels in opinions)
result = mo.CorrelationClustering(votes, max_clusters=3).solve()
print(f"{result.status}: clusters of {sorted(map(len, result.clusters))} flowers")
print(f"agreement with the species: {adjusted_rand_score(species, result.labels):.2f}")

plt.scatter(flowers[:, 2], flowers[:, 3], c=result.labels)
plt.gca().set(xlabel="petal length", ylabel="petal width", title="The consensus")
plt.show()

# It prints:
# optimal: clusters of [23, 25, 27] flowers
# agreement with the species: 0.78
