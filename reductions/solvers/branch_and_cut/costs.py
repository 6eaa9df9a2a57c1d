"""What a clustering costs."""

from typing import NamedTuple

import numpy as np

from reductions.arrays import Ints
from reductions.forms.signed_program import SignedProgram


class Clustered(NamedTuple):
    """No clustering has a disagreement below `lower`, and `labels` has `upper`. The offset is left out."""

    labels: Ints
    lower: float
    upper: float


def disagreement(signed: SignedProgram, labels: Ints) -> float:
    """The objective, without the offset, of labels that meet the constraints."""
    inside = labels[signed.u] == labels[signed.v]
    listed = np.abs(signed.weights[inside == (signed.weights < 0)]).sum()
    mass = np.nan_to_num(signed.repulsion, posinf=0.0)
    all_pairs = (np.square(np.bincount(labels, mass)).sum() - mass @ mass) / 2
    return float(listed + max(all_pairs - mass[signed.u[inside]] @ mass[signed.v[inside]], 0.0))
