"""The rows of an earlier solve that hold for the present program, whose constraints may have changed."""

from collections.abc import Iterable, Sequence

from reductions.arrays import Floats
from reductions.families.added.lazy import Lazy
from reductions.forms.metric_program import MetricProgram
from reductions.forms.rows import FamilyRows
from reductions.runtime.run import Run


def family_marks(program: MetricProgram) -> tuple[str, ...]:
    """Return a text for each added family that tells it from others, apart from the function of a lazy one."""
    return tuple(f"{added.family!r} on {added.block!r}" for added in program.added_families)


def still_valid(
    groups: Iterable[FamilyRows], marks: Sequence[str], program: MetricProgram, x: Floats, run: Run
) -> list[FamilyRows]:
    """Return the rows under their present numbers, without those of families that are gone.

    The earlier program had as many blocks, and added families with these `marks`. It ended near x.
    """
    first = len(program.blocks)
    present = list(family_marks(program))
    numbers = dict(enumerate(range(first)))
    for number, mark in enumerate(marks, first):
        if mark in present:
            numbers[number] = first + present.index(mark)
            present[present.index(mark)] = ""
    kept = [rows._replace(block=numbers[rows.block]) for rows in groups if rows.block in numbers]
    for number, added in enumerate(program.added_families, first):
        if isinstance(added.family, Lazy):
            own = [rows for rows in kept if rows.block == number]
            kept = [rows for rows in kept if rows.block != number]
            confirmed = added.family.confirmed(added.entries(x), [rows.nodes for rows in own], run.should_stop)
            for rows, is_valid in zip(own, confirmed):
                kept.append(rows._replace(nodes=rows.nodes[is_valid], multipliers=rows.multipliers[is_valid]))
    return [rows for rows in kept if len(rows.nodes)]
