"""Every size at which the route changes. Each names the suite of `benchmarks/` that set it."""

# Up to these sizes a stock solver is exact in about twice the time of projections, and needs no numba (core).
SMALL_LP = 12  # points of a linear program
SMALL_QP = 8  # points of a quadratic program
SMALL_IF_HARD = 25  # points, where projections are at their slowest: with equalities, terms or a fine tol
FINE_TOL = 1e-7  # a tolerance below this is fine (core)
SECOND_TRY = 60  # points up to which a stock solver takes seconds, and so can follow projections that failed (core)
FEW_PARAMETERS = 50  # of an LP whose distances are affine in them, up to which it goes to a stock solver (models),
WITH_FEW_PARAMETERS = 300  # on up to so many points

DENSE = 0.25  # share of attracting pairs above which a scan of all triangles beats a search for paths (correlation),
# and of edges above which it may beat flows (sparsest_cut)
FEW_PAIRS = 0.2  # share of pairs that a model mentions, up to which cycles of those beat all triangles (directed)
BATCH = 50_000  # listed pairs that are worth a task of their own (correlation)
GIANT = 0.8  # share of the listed pairs from which one component is solved together with the rest (correlation)

SMALL_SDP = 25  # nodes up to which the interior point method takes no longer than loading the kernels (sdp)
MIN_MAX_LP = 250  # nodes up to which the LP of min-max clustering is solved unasked (min_max)

# Clustering under constraints (constrained).
SMALL_WITH_ROWS = 60  # nodes up to which sizes and groups are rows on all pairs
ALL_PAIRS_WITH_ROWS = 2500  # nodes up to which they are for a dense graph, a least size or a most number of clusters
WIDEST_CLUSTER = 12  # nodes of a cluster, in an LP that lists them all
WIDEST_BY_LINKS = 4  # the same, where links alone keep clusters small
FEW_CLUSTERS = 200_000  # that may be listed for any graph,
CLUSTERS_PER_PAIR = 30  # and so many more for each attracting pair,
MOST_CLUSTERS = 6_000_000  # up to this number, which takes about 1.5 GB
SMALL_PACKING = 2000  # variables up to which a stock solver takes a packing LP whole
