"""Round a covariance matrix by its samples.

Hyperplanes: Goemans and Williamson (1995), Charikar, Guruswami and Wirth (2005). Best of r: Frieze and Jerrum (1997).
Each published ratio is that of a coin flip between two of these schemes (Swamy 2004), so the best of all the schemes
that respect the limit on clusters has every such ratio.
"""

from collections.abc import Callable, Iterator

import numpy as np

from reductions.arrays import Floats, Ints

_MOST_HYPERPLANES = 3  # the published ratios use no more
_SAMPLES = 6  # Swamy's r, where the clusters are not limited


def hyperplanes(samples: Floats) -> Ints:
    """Label each node by its signs in the r samples: at most 2^r clusters."""
    return 2 ** np.arange(len(samples)) @ (samples > 0)


def best_of(samples: Floats) -> Ints:
    """Label each node by which of the r samples is largest there: at most r clusters."""
    return samples.argmax(axis=0)


def samples_needed(k: int | None) -> int:
    return _SAMPLES if k is None else k


def roundings(draw: Callable[[int], Floats], k: int | None) -> Iterator[Ints]:
    """One partition by each scheme that opens at most k clusters. `draw(r)` gives r samples, one to a row."""
    samples = draw(samples_needed(k))
    for count in range(1, _MOST_HYPERPLANES + 1):
        if k is None or 2**count <= k:
            yield hyperplanes(samples[:count])
    yield best_of(samples)
    if len(samples) > _SAMPLES:
        yield best_of(samples[:_SAMPLES])
