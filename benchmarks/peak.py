"""The most 32-bit add-and-min pairs that the cores can do: the ceiling of any min-plus scan.

The loop runs on registers alone, with enough independent chains to hide every latency. It uses integers, as the scan
does: they are at least as fast as floats.
"""

import time
from typing import Any

import numpy as np
from llvmlite import ir
from numba import njit, types
from numba.core import cgutils
from numba.extending import intrinsic

from reductions.kernels.triangles.simd import _VECTOR_BYTES, relaxed
from reductions.runtime.threads import Pool

_LANES = _VECTOR_BYTES // 4
_CHAINS = 24 if _VECTOR_BYTES == 64 else 12
_STEPS = 5_000_000


@intrinsic
def _spin(typing_context: Any, values: Any, steps: Any) -> Any:
    """Repeat  values[i] = min(values[i] + values[-2], values[-1])  on rows that are one vector each."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        data = context.make_array(values)(context, builder, arguments[0]).data
        vectors = builder.bitcast(data, ir.VectorType(ir.IntType(32), _LANES).as_pointer())
        homes = [builder.gep(vectors, [ir.IntType(64)(row)]) for row in range(_CHAINS + 2)]
        *starts, step, cap = (builder.load(home, align=1) for home in homes)
        chains = [cgutils.alloca_once_value(builder, start) for start in starts]
        with cgutils.for_range(builder, arguments[1]):
            for chain in chains:
                builder.store(relaxed(builder, cap, builder.load(chain), step), chain)
        for chain, home in zip(chains, homes):
            builder.store(builder.load(chain), home, align=1)

    return types.void(values, types.intp), generate


def add_and_min_peak(threads: int) -> dict[str, float]:
    spin = njit(lambda values, steps: _spin(values, steps), nogil=True)
    times = []
    with Pool(threads) as pool:
        for _ in range(8):
            started = time.perf_counter()
            pool.map(lambda _: spin(np.ones((_CHAINS + 2, _LANES), np.int32), _STEPS), range(threads))
            times.append(time.perf_counter() - started)
    return {"per second": threads * _STEPS * _CHAINS * _LANES / min(times)}
