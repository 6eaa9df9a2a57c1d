"""The bound of a stream: a weighted sum of passes of flow along shortest-path trees, of which no path is kept.

The flow of a pair along a path is the multiplier of that path's row. In a pass, no repelling pair sends more than |w|.
So while the weights of the passes sum to at most 1, the Lagrangian is the whole flow, less what each edge carries
beyond its own w. If they sum to more, the same holds for the flow divided by their sum.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from reductions.arrays import Ints
from reductions.check.box_bound import least_in_unit_box
from reductions.check.proof import Arrays, numbers
from reductions.check.tolerances import EPSILON, OPERATIONS
from reductions.check.tree_passes import Network, Pass, Router, Rule
from reductions.forms.signed_program import SignedProgram
from reductions.runtime.threads import Pool

_UP = 1 + OPERATIONS * EPSILON
_DOWN = 1 - OPERATIONS * EPSILON


class Mix(NamedTuple):
    """A pass enters the sum as  `old` x the sum so far + `new` x the pass.  Both are in [0, 1]."""

    old: float
    new: float


class Sums(NamedTuple):
    """Of weighted passes, in the units and the order of a `Network`: at most their flow, and at least the others."""

    flow: float = 0.0
    loads: Any = 0.0
    weight: float = 0.0

    def mixed(self, router: Router, mix: Mix) -> "Sums":
        if not all(0 <= share <= 1 for share in mix):
            raise ValueError("the weight of a pass is out of range")
        return Sums(
            flow=(mix.old * self.flow + mix.new * router.flow) * _DOWN,
            loads=(mix.old * self.loads + mix.new * router.loads) * _UP,
            weight=(mix.old * self.weight + mix.new) * _UP,
        )

    def bound(self, network: Network) -> float:
        """Return a lower bound without the offset."""
        overloaded = np.flatnonzero(self.loads > network.capacities)
        capacities = network.capacities[overloaded]
        in_units = least_in_unit_box(np.zeros(len(overloaded)), capacities, -self.loads[overloaded], [self.flow])
        return math.ldexp(max(in_units, 0.0) / max(self.weight, 1.0) * _DOWN, -network.exponent)


class TreeFlows:
    """The multipliers of an answer that was streamed: its passes, each with its `Mix`.

    One from a `Ledger` remembers the bound that this module found on the way, so that a solve need not
    make its passes twice. One from a file does not.
    """

    def __init__(self, order: Ints, passes: tuple[tuple[Pass, Mix], ...] = ()) -> None:
        self.order = order
        self.passes = passes
        self._checked: tuple[SignedProgram, float] | None = None

    def bound(self, signed: SignedProgram, pool: Pool) -> float:
        """Return a lower bound without the offset. Raises ValueError if the passes do not fit the program."""
        if self._checked is not None and self._checked[0] is signed:
            return self._checked[1]
        ledger = Ledger(Network(signed, self.order, pool.threads))
        for planned, mix in self.passes:
            router = Router(ledger.network, planned, pool)
            router.advance(len(planned.sources))
            ledger.add(router, mix)
        return ledger.bound


class Ledger:
    """The weighted sum of the passes so far, and the `bound` that it proves, without the offset."""

    def __init__(self, network: Network) -> None:
        self.network = network
        self.sums = Sums()
        self.bound = 0.0
        self._passes: tuple[tuple[Pass, Mix], ...] = ()

    def add(self, router: Router, mix: Mix) -> None:
        assert router.network is self.network
        sums = self.sums.mixed(router, mix)
        self.bound = sums.bound(self.network)
        self.sums = sums
        self._passes = (*(self._passes if mix.old else ()), (router.made, mix))

    def flows(self) -> TreeFlows:
        flows = TreeFlows(self.network.order, self._passes)
        flows._checked = (self.network.signed, self.bound)
        return flows


def pack(flows: TreeFlows) -> dict[str, Any]:
    arrays = {
        "stream_order": flows.order,
        "stream_batches": np.array([planned.batch for planned, _ in flows.passes], np.int64),
        "stream_rules": np.reshape([planned.rule for planned, _ in flows.passes], (-1, len(Rule._fields))),
        "stream_mixes": np.reshape([mix for _, mix in flows.passes], (-1, len(Mix._fields))),
    }
    for index, (planned, _) in enumerate(flows.passes):
        arrays[f"stream_lengths_{index}"] = planned.lengths
        arrays[f"stream_sources_{index}"] = planned.sources
    return arrays


def unpack(signed: SignedProgram, arrays: Arrays) -> TreeFlows | None:
    """Return the stream of a file, or None if it holds none."""
    if "stream_order" not in arrays:
        return None
    batches = numbers(arrays, "stream_batches", (None,), "iu").tolist()
    rules = numbers(arrays, "stream_rules", (len(batches), len(Rule._fields))).tolist()
    mixes = numbers(arrays, "stream_mixes", (len(batches), len(Mix._fields))).tolist()
    passes = []
    for index, batch in enumerate(batches):
        lengths = numbers(arrays, f"stream_lengths_{index}", (len(signed.u),)).clip(0.0, 1.0).astype(np.float32)
        sources = numbers(arrays, f"stream_sources_{index}", (None,), "iu")
        passes.append((Pass(lengths, sources, batch, Rule(*rules[index])), Mix(*mixes[index])))
    return TreeFlows(numbers(arrays, "stream_order", (signed.n,), "iu"), tuple(passes))
