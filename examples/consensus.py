"""Find the clustering of the irises that disagrees least with several others, in at most three clusters."""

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
print(result)
print("agreement with the species:", [round(adjusted_rand_score(species, labels), 2) for labels in opinions])
print(f"and of the consensus: {adjusted_rand_score(species, result.labels):.2f}")
