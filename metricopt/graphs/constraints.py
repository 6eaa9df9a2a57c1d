"""Read the constraints on a clustering, and name the conflict where they plainly cannot all hold."""

import math
from collections.abc import Hashable, Mapping, Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np

from metricopt.graphs.by_name import is_missing, per_node, per_some_nodes
from metricopt.graphs.numbering import Numbering
from metricopt.graphs.signed import Links
from reductions.arrays import Floats, Ints
from reductions.forms.constrained import Limits
from reductions.kernels.components import components

_ROUNDING = 1e-12  # the share by which a sum of sizes that are not whole may pass its limit
_NAMES_SHOWN = 4  # of the nodes in a conflict


def checked_limits(
    nodes: Sequence[Hashable], links: Links, groups: Any, min_size: Any, max_size: Any, node_sizes: Any, parts: Any
) -> Limits:
    """The limits, without those that every clustering meets."""
    n = len(nodes)
    sizes = _sizes(nodes, node_sizes)
    for name, value in (("min_size", min_size), ("max_size", max_size)):
        if value is not None and (isinstance(value, bool) or not isinstance(value, Real) or not float(value) >= 0):
            raise ValueError(f"{name} must be a number that is not negative, or None; got {value!r}.")
    if parts is not None and (isinstance(parts, bool) or not isinstance(parts, Integral) or parts < 1):
        raise ValueError(f"max_clusters must be a whole number from 1, or None; got {parts!r}.")
    least = float(min_size or 0)
    most = math.inf if max_size is None else float(max_size)
    if least > most:
        raise _conflict(f"min_size={min_size:g} is above max_size={max_size:g}", "Lower the one or raise the other")
    if (sizes == np.rint(sizes)).all():
        least, most = float(np.ceil(least)), float(np.floor(most))
    else:
        least, most = least * (1 - _ROUNDING), most * (1 + _ROUNDING)
    numbers, names = _groups(nodes, groups)
    limits = Limits(
        numbers,
        sizes,
        0.0 if least <= sizes.min(initial=math.inf) else least,
        math.inf if most >= sizes.sum() else most,
        0 if parts is None or int(parts) >= n else int(parts),
    )
    if not limits.are_none:
        _require_room_for_classes(nodes, components(n, *links.must.T), limits, names)
        _require_enough_clusters(nodes, links, limits, names)
    return limits


def _sizes(nodes: Sequence[Hashable], given: Any) -> Floats:
    if given is None:
        return np.ones(len(nodes))
    values = per_node(nodes, given, "node_sizes", "size")
    try:
        sizes = np.array(values, dtype=np.float64).reshape(len(nodes))
    except (TypeError, ValueError) as error:
        raise ValueError(f"node_sizes must be numbers: {error}.") from None
    for at in np.flatnonzero(~((sizes >= 0) & (sizes < np.inf)))[:1]:
        raise ValueError(f"node_sizes is {sizes[at]:g} for the node {nodes[at]!r}. Give a finite size from 0.")
    return sizes


def _groups(nodes: Sequence[Hashable], given: Any) -> tuple[Ints, list[Hashable]]:
    """A number for each node, or -1 if no other node is in its group, and the name of each number."""
    if given is None:
        return np.full(len(nodes), -1), []
    values = per_some_nodes(nodes, given, "groups", "group")
    numbering = Numbering()
    if not all(isinstance(value, Hashable) for value in values):
        example = "{node: group}" if isinstance(given, Mapping) else "one group for each node"
        raise ValueError(f"groups must name each node's group, not list members. Give {example}.")
    numbers = numbering.positions(values)
    kept = (np.bincount(numbers, minlength=len(numbering)) > 1) & ~np.array(list(map(is_missing, numbering)), bool)
    return np.where(kept, np.cumsum(kept) - 1, -1)[numbers], [name for name, is_kept in zip(numbering, kept) if is_kept]


def _conflict(cause: str, remedy: str) -> ValueError:
    return ValueError(f"The constraints cannot all hold: {cause}. {remedy}.")


def _some(nodes: Sequence[Hashable], positions: Ints) -> str:
    return ", ".join([repr(nodes[at]) for at in positions[:_NAMES_SHOWN]] + ["..."] * (len(positions) > _NAMES_SHOWN))


def _require_room_for_classes(nodes: Sequence[Hashable], classes: Ints, limits: Limits, names: list[Hashable]) -> None:
    for label in np.flatnonzero(limits.overfull(classes))[:1]:
        members = np.flatnonzero(classes == label)
        if (size := limits.sizes[members].sum()) > limits.most:
            who = "must_link joins" if len(members) > 1 else "node_sizes leaves"
            cause = f"{who} {_some(nodes, members)} with a size of {size:g}, above max_size={limits.most:g}"
            raise _conflict(cause, "Raise max_size")
        group = np.bincount(limits.groups[members] + 1)[1:].argmax()
        both = _some(nodes, members[limits.groups[members] == group])
        raise _conflict(f"must_link joins {both}, but groups has them in one group, {names[group]!r}", "Drop a link")


def _require_enough_clusters(nodes: Sequence[Hashable], links: Links, limits: Limits, names: list[Hashable]) -> None:
    """Compare each reason for having many clusters with each reason for having few."""
    total = float(limits.sizes.sum())
    members = np.bincount(limits.groups + 1)[1:]
    if limits.least > total:
        raise _conflict(f"min_size={limits.least:g} is above the size of all nodes, {total:g}", "Lower min_size")
    needs, allows = [], []
    if limits.most < math.inf:
        cause = f"max_size={limits.most:g}, for a total size of {total:g},"
        needs.append((math.ceil(total / limits.most), cause))
    if len(members):
        needs.append((members.max(), f"groups, with {members.max():,} nodes in {names[members.argmax()]!r},"))
    if len(links.cannot):
        needs.append((2, f"cannot_link, which separates {_some(nodes, links.cannot[0])},"))
    if limits.least:
        allows.append((math.floor(total / limits.least), f"min_size={limits.least:g}"))
    if limits.parts:
        allows.append((limits.parts, f"max_clusters={limits.parts}"))
    if needs and allows and max(needs)[0] > min(allows)[0]:
        (many, why_many), (few, why_few) = max(needs), min(allows)
        raise _conflict(f"{why_many} needs at least {many:,} clusters, but {why_few} allows {few:,}", "Loosen either")
    if len(members) and limits.least > (room := _largest_cluster(limits)):
        cause = f"min_size={limits.least:g}, but with one node from each of the groups a cluster reaches only {room:g}"
        raise _conflict(cause, "Lower min_size")


def _largest_cluster(limits: Limits) -> float:
    largest = np.zeros(limits.groups.max() + 1)
    np.maximum.at(largest, limits.groups[limits.groups >= 0], limits.sizes[limits.groups >= 0])
    return float(largest.sum() + limits.sizes[limits.groups < 0].sum())


def described(links: Links, limits: Limits) -> str:
    """The constraints that are in force, for an error."""
    parts = {
        "must_link": len(links.must),
        "cannot_link": len(links.cannot),
        "groups": (limits.groups >= 0).any(),
        f"min_size={limits.least:g}": limits.least,
        f"max_size={limits.most:g}": limits.most < math.inf,
        f"max_clusters={limits.parts}": limits.parts,
    }
    return ", ".join(name for name, is_given in parts.items() if is_given)
