"""Roots of many equations in one unknown, for the terms whose prox has no closed form."""

from collections.abc import Callable

import numpy as np

from reductions.arrays import Floats

_ACCURACY = 1e-15  # relative to the root
_MOST_STEPS = 100


def root_between(function: Callable[..., Floats], low: Floats, high: Floats, *arguments: Floats) -> Floats:
    """Where function(t, *arguments) changes sign, entry by entry; if it does not, the end where it is nearer 0.

    This is the method of Chandrupatla (1997). SciPy's version costs milliseconds a call, and a prox is called often.
    """
    shape = np.broadcast_shapes(*map(np.shape, (low, high, *arguments)))
    a, b, *given = (np.broadcast_to(values, shape).ravel() for values in (low, high, *arguments))
    with np.errstate(all="ignore"):
        fa = function(a, *given)
        fb = function(b, *given)
        t = np.full(len(a), 0.5)
        roots, places = np.empty(len(a)), np.arange(len(a))
        for _ in range(_MOST_STEPS):
            roots[places] = best = np.where(np.abs(fa) <= np.abs(fb), a, b)
            margin = _ACCURACY * np.abs(best) / np.abs(b - a)
            if not (is_open := (np.sign(fa) * np.sign(fb) < 0) & (margin < 0.5)).any():
                break
            if not is_open.all():
                places, a, b, fa, fb, t, margin, *given = (
                    v[is_open] for v in (places, a, b, fa, fb, t, margin, *given)
                )
            new = a + np.minimum(np.maximum(t, margin), 1 - margin) * (b - a)
            value = function(new, *given)
            is_same = (value > 0) == (fa > 0)
            c, fc, b, fb = (np.where(is_same, *pair) for pair in ((a, b), (fa, fb), (b, a), (fb, fa)))
            a = new
            fa = value
            along = (new - b) / (c - b)
            rise = (value - fb) / (fc - fb)
            quadratic = fa / (fb - fc) * (fc / (fb - fa) - (c - a) / (b - a) * fb / (fc - fa))
            t = np.where((rise**2 < along) & ((1 - rise) ** 2 < 1 - along), quadratic, 0.5)
    return roots.reshape(shape)
