"""Min-max correlation clustering: the instance, its LP, its bounds and its heuristics."""

from reductions.runtime.released_names import MOVED

MOVED["reductions.min_max.signed_graph"] = {"SignedGraph": f"{__name__}.signed_graph:SignedGraph"}
