"""The ways in which the releases have read a model. A stored checkpoint or proof fits only the way that wrote it."""

from enum import Enum, auto


class Edition(Enum):
    """The first two also make some rewrites that lose digits, which the present one avoids."""

    FIRST = auto()  # It wrote version 1 of checkpoints, and left all but the basic atoms to cvxpy's compiler.
    SECOND = auto()  # It took a p-norm or a geometric mean as many small cones, and a lone norm by any power.
    PRESENT = auto()
