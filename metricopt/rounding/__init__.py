"""Partitions and cuts: local search, alone or from the roundings of a relaxed point. Nothing here proves a bound.

Clusters of a signed graph, with any number of labels:
    clusters        the entry: the search alone, or roundings and then the search
    proposals       the rounding schemes, with their kernels in `carving`
    local_search    rounds of descents, and a search on what those disagree about
    descent         the Leiden cycle and greedy contraction, with their kernels in `moves` and `overlays`
    search_graph    from a form's pairs to the graphs of `levels`, with `connected` for its components
    starts          keep what can be kept of a user's earlier clustering

Clusters under limits on their sizes, groups or number:
    limited         the entry: the search above under caps, then annealing
    exchanges       its annealing move, on the arrays of `terrain`
    picking         the rounding of an LP over candidate clusters
    margins         what it would cost to move each node

At most k labels, as in Max-k-Cut: `gaussian` rounds and `annealing` searches. The sparsest cut: `sweep_cut`.
A `monitor` follows a search. Work is counted and never timed, so a seed gives one answer.
"""
