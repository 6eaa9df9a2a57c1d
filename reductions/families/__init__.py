"""One file for each family of inequalities. Its `FAMILY` is an instance of `forms.family.Family`.

A new file is found by its name alone: the tree search takes its cuts, and the checker its rows, where they hold.
"""

import importlib
import pkgutil
from functools import cache

from reductions.forms.family import AppliedFamily, Family
from reductions.forms.metric_program import MetricProgram
from reductions.forms.ragged import NodeLists, SparseRows
from reductions.forms.rows import FamilyRows

# A pickled result names families by their places in `names()`. So a release adds its new ones at the end of this list.
_RELEASED = (
    "odd_clique",
    "odd_cycle",
    "odd_wheel",
    "ordering",
    "partition",
    "path",
    "perimeter",
    "pigeonhole",
    "triangle",
)


@cache
def family(name: str) -> Family:
    """Return the built-in family of this name, or raise ValueError. Only its own file is loaded."""
    if name in _files():
        module = importlib.import_module(f"{__name__}.{name}")
        if hasattr(module, "FAMILY"):
            return module.FAMILY
    raise ValueError(f"there is no family of inequalities called {name!r}")


@cache
def names() -> tuple[str, ...]:
    """Return the names of all built-in families. A tree search numbers them in this order."""
    others = [name for name in _files() if name not in _RELEASED]
    return (*_RELEASED, *(name for name in others if hasattr(importlib.import_module(f"{__name__}.{name}"), "FAMILY")))


def _files() -> list[str]:
    return sorted(module.name for module in pkgutil.iter_modules(__path__) if not module.ispkg)


def applied_families(program: MetricProgram) -> dict[tuple[int, str], AppliedFamily]:
    """Return every family that constrains a program, by the `block` and the `family` that its `FamilyRows` have."""
    applied = {}
    for number, block in enumerate(program.blocks):
        for name in block.families:
            applied[number, name] = AppliedFamily(family(name), block)
    for number, added in enumerate(program.added_families, len(program.blocks)):
        applied[number, added.family.name] = added
    return applied


def applied_family(program: MetricProgram, rows: FamilyRows) -> AppliedFamily:
    """Return the family of these rows, on its variables. Raises ValueError unless it holds for the program."""
    position = rows.block - len(program.blocks)
    if rows.block < 0 or position >= len(program.added_families):
        raise ValueError(f"there is no metric number {rows.block}")
    if position >= 0 and rows.family == program.added_families[position].family.name:
        return program.added_families[position]
    if position < 0 and rows.family in program.blocks[rows.block].valid_families:
        return AppliedFamily(family(rows.family), program.blocks[rows.block])
    raise ValueError(f"rows of the family {rows.family!r} do not hold here")


def matrix_of(program: MetricProgram, rows: FamilyRows) -> SparseRows:
    """Return these rows on the variables of the program."""
    return applied_family(program, rows).matrix(NodeLists.of_table(rows.nodes))
