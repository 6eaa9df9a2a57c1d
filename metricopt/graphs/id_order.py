"""Integer ids that are 0 to n - 1 in another order, so that a user may take a position for an id."""

import contextlib
import warnings
from collections.abc import Hashable, Iterator, Sequence
from contextvars import ContextVar

import numpy as np

_is_order_known: ContextVar[bool] = ContextVar("whether positions are known to follow the nodes", default=False)


class ShuffledIds(list[Hashable]):
    """The ids 0 to n - 1, in the order in which they appeared and not in one that the user chose."""

    has_warned = False


def in_order_of_appearance(nodes: list[Hashable]) -> list[Hashable]:
    """The same nodes, as `ShuffledIds` if that is what they are."""
    if not all(issubclass(kind, int | np.integer) for kind in set(map(type, nodes))):
        return nodes
    counting = list(range(len(nodes)))
    return ShuffledIds(nodes) if nodes != counting and set(nodes) == set(counting) else nodes


def warn_of_order(nodes: Sequence[Hashable], what: str) -> None:
    """Warn that `what` goes by position, where positions could be taken for ids. Each list of nodes warns once."""
    if not isinstance(nodes, ShuffledIds) or nodes.has_warned or _is_order_known.get():
        return
    position = next(position for position, node in enumerate(nodes) if node != position)
    warnings.warn(
        f"{what} follows the order of `nodes`, which is that of their appearance: entry {position} belongs to the node "
        f"{nodes[position]}, not to the node {position}. To go by id, pass nodes=range({len(nodes)}) to a template "
        "that takes it, or use names: give a dict, and read result.clusters or result.to_frame().",
        stacklevel=3,
    )
    nodes.has_warned = True


@contextlib.contextmanager
def order_is_known() -> Iterator[None]:
    """Within this block, values by position are our own, and draw no warning."""
    token = _is_order_known.set(True)
    try:
        yield
    finally:
        _is_order_known.reset(token)
