"""Which two columns of a table hold the ends of its pairs: by their names, or else by their places and values."""

import itertools
import re
from collections.abc import Sequence

from metricopt.graphs.cells import whole_number
from metricopt.graphs.column import Column, ColumnError, overlap
from metricopt.graphs.column_names import DATASET, KEY, NO_WEIGHT, TIME, WEIGHTS, Claim, Twins, weight_rank

Ends = tuple[Column, Column]

_MOMENT = re.compile(r"\d+[-/.]\d+[-/.]\d+.*|\d+:\d\d.*")  # a date or a time of day
_MUCH_OVERLAP = 0.25
# With fewer rows than this, numbers rise or overlap by chance.
_FEWEST_TELLING_ROWS = 4


def find_ends(columns: Sequence[Column], twins: Sequence[Twins], doubts: list[str]) -> Ends:
    named = [(pair, (columns[pair.columns[0]], columns[pair.columns[1]])) for pair in twins]
    paired = {column for _, both in named for column in both}
    named = [(pair, ends) for pair, ends in named if pair.claim < Claim.ALIKE or _may_be_ends(pair, ends)]
    if not named:
        return _by_place(columns, doubts)
    rivals = [(pair, ends) for pair, ends in named if pair.claim == named[0][0].claim]
    pair, ends = _likeliest(rivals, doubts)
    # The two parties of a call stand before its times, or just after them.
    nearby = [column for column in _free(columns) if column not in paired and column.position <= ends[1].position + 2]
    if _is_span(pair, ends) and (parties := _sharing_values(nearby)):
        are_numbers = ends[0].kind == "whole"
        chosen, other = (ends, parties) if are_numbers and pair.sides == "from to" else (parties, ends)
        if are_numbers:
            doubts.append(_doubt(chosen, other))
        return chosen
    if pair.claim < Claim.ALIKE:
        return ends
    before = [c for c in _free(columns) if c.position < ends[0].position and c not in paired and not c.is_row_key]
    before = [column for column in before if column.kind != "real"]
    if len(before) < 2:
        return ends
    # Such as buyer, seller, age_a, age_b, or route, mode, start, end.
    first = (before[0], before[1])
    chosen, other = (first, ends) if pair.stem or pair.sides not in ("start end", "tail head") else (ends, first)
    has_rival = overlap(*other) > 0 and not (chosen is first and overlap(*first) > 0)
    if has_rival or overlap(*chosen) == 0 or (chosen is ends and _is_span(pair, ends)):
        doubts.append(_doubt(chosen, other))
    return chosen


def _is_span(pair: Twins, ends: Ends) -> bool:
    """Whether two columns may say when something starts and stops, as a call does."""
    if pair.stem or pair.sides not in ("start end", "from to"):
        return False
    if ends[0].kind == ends[1].kind == "whole":
        numbers = (map(whole_number, column.sample) for column in ends)
        return all((start or 0) <= (stop or 0) for start, stop in zip(*numbers))
    return all(column.kind == "real" or all(map(_MOMENT.fullmatch, column.values)) for column in ends)


def _sharing_values(columns: Sequence[Column]) -> Ends | None:
    """The first two columns that share their values as the ends of edges do."""
    candidates = [column for column in columns[:8] if not column.is_row_key and len(set(column.values)) > 1]
    for parties in itertools.combinations(candidates, 2):
        kind = parties[0].kind
        if kind == parties[1].kind != "real" and overlap(*parties) > (0 if kind == "text" else _MUCH_OVERLAP):
            return parties
    return None


def _may_be_ends(pair: Twins, ends: Ends) -> bool:
    measured = weight_rank(pair.stem) is not None or any(column.kind == "real" for column in ends)
    return not measured and not DATASET.fullmatch(pair.stem) and not any(column.is_index for column in ends)


def _likeliest(rivals: list[tuple[Twins, Ends]], doubts: list[str]) -> tuple[Twins, Ends]:
    """The first of some pairs with an equal claim, unless a later one holds ids and so tells more nodes apart."""
    best = next((rival for rival in rivals if rival[0].sides == "source target"), rivals[0])
    ids = next((rival for rival in rivals if rival[0].is_id), best)
    leads = best[1][1].position == best[1][0].position + 1
    constant = all(len(set(column.sample)) == 1 < len(column.sample) for column in best[1])
    as_good = _determines(best[1], ids[1]) and (leads or best[0].claim == Claim.ENDS)
    if constant or (_determines(ids[1], best[1]) and not as_good):
        best, leads = ids, False
    others = [ends for _, ends in rivals if ends is not best[1] and not _determines(best[1], ends)]
    if others and not best[0].is_id and not (leads and best[0].claim == Claim.ALIKE):
        doubts.append(_doubt(best[1], others[0]))
    return best


def _determines(keys: Ends, values: Ends) -> bool:
    """Whether each name in `keys` always comes with the same name in `values`."""
    pairs = {pair for key, value in zip(keys, values) for pair in zip(key.sample, value.sample)}
    return len(pairs) == len({key for key, _ in pairs})


def _free(columns: Sequence[Column]) -> list[Column]:
    """The columns that hold something, and that their names do not call measures."""
    filled = [column for column in columns if any(column.sample) or not column.sample]
    free = [column for column in filled if weight_rank(column.key) is None or not column.holds_weights]
    return free if len(filled) > 2 else filled


def _by_place(columns: Sequence[Column], doubts: list[str]) -> Ends:
    """The first two columns that hold neither keys nor weights."""
    free = _free(columns)
    has_weight = any(weight_rank(column.key) is not None for column in columns)
    while len(free) > 2 and _precedes_ends(*free[:3]):
        dropped = free.pop(0)
        before = overlap(dropped, free[0])
        after = overlap(*free[:2])
        # With a weight elsewhere, the third column would be left over.
        telling = dropped.kind != free[0].kind or after > max(before, _MUCH_OVERLAP)
        telling |= dropped.counts_rows and len(dropped.sample) >= _FEWEST_TELLING_ROWS and before < 2 * _MUCH_OVERLAP
        if KEY.fullmatch(dropped.key) and not (telling and free[0].kind == free[1].kind):
            doubts.append(_doubt((free[0], free[1]), (dropped, free[0])))
    if len(free) < 2 or any(TIME.fullmatch(c.key) or any(w.fullmatch(c.key) for w in WEIGHTS[:2]) for c in free[:2]):
        raise ColumnError(f"an edge needs two columns of nodes; found {', '.join(map(str, columns[:8]))}.")
    ends = (free[0], free[1])
    for column in ends:
        if column.kind == "real" and not (column.name and len(columns) < 4 and overlap(*ends) > 0):
            example = max(column.values, key=len)
            raise ColumnError(
                f"{column} holds numbers such as {example} rather than nodes, and the table is not square."
            )
    if rival := _rival(free, has_weight):
        doubts.append(_doubt(ends, rival))
    return ends


def _precedes_ends(first: Column, second: Column, third: Column) -> bool:
    """Whether the first of three columns is surely no end."""
    if first.name is None:
        return False
    # Such as id, match_id, block: a record and its partner.
    are_ids = [column.key.endswith("id") for column in (first, second, third)] == [True, True, False]
    if are_ids and first.key in ("id", "matchid") and first.kind == second.kind:
        if second.key == "matchid" or (second.is_distinct and overlap(second, third) == 0):
            return False
    if KEY.fullmatch(first.key) and first.kind == second.kind and _is_set_apart(second, third):
        return False
    if first.is_index:
        return True
    alike = second.kind == third.kind != "real"
    if KEY.fullmatch(first.key):
        if third.kind == "real" or NO_WEIGHT.fullmatch(third.key) or (first.kind == second.kind != third.kind):
            return False
        before, after = overlap(first, second), overlap(second, third)
        distinct = first.is_distinct or first.kind != second.kind
        return distinct and (before <= after or (first.counts_rows and after > 0))
    if first.kind == "real" or TIME.fullmatch(first.key):
        return alike
    return alike and first.is_row_key and overlap(first, second) == 0 < overlap(second, third)


def _is_set_apart(second: Column, third: Column) -> bool:
    """Whether each row has a partner of its own in `second`, and a measure parts it from a column of other values."""
    return second.is_distinct and third.position > second.position + 1 and overlap(second, third) <= _MUCH_OVERLAP


def _rival(free: Sequence[Column], has_weight: bool) -> Ends | None:
    """Two columns whose values are more like the ends of edges than those of the first two are."""
    if len(free) < 3:
        return None
    first, second, third = free[:3]
    shared = overlap(first, second)
    if shared == 0:
        texts = [column for column in free[:8] if column.kind == "text"]
        for index, left in enumerate(texts):
            for right in texts[index + 1 :]:
                if overlap(left, right) > 0 and left in (first, second, third) and len(set(left.values)) > 1:
                    return left, right
        if first.kind == third.kind == "whole" != second.kind and overlap(first, third) >= _MUCH_OVERLAP:
            return (first, third) if len(set(second.values)) < 3 or len(free) > 3 else None
    if (
        second.kind != third.kind
        or third.kind == "real"
        or NO_WEIGHT.fullmatch(third.key)
        or _is_set_apart(second, third)
    ):
        return None
    telling = len(first.sample) >= _FEWEST_TELLING_ROWS
    has_weight = has_weight or len(free) > 3
    if second.kind == "whole" and telling and (first.is_distinct or has_weight):
        if overlap(second, third) > max(shared, _MUCH_OVERLAP):
            return second, third
    if not first.is_distinct:
        return None
    if second.kind == "text":
        # A column of notes or classes repeats itself more than one of nodes does.
        varied = 2 * len(set(third.values)) > len(set(second.values)) > 1
        is_key = first.kind == "whole" and (first.is_row_key or first.counts_rows)
        return (second, third) if is_key or (shared == 0 and varied) else None
    numbers_rows = (first.counts_rows or first.is_row_key) and telling and shared < 2 * _MUCH_OVERLAP
    return (second, third) if has_weight and (numbers_rows or (shared == 0 and first.name is not None)) else None


def _doubt(chosen: Ends, other: Ends) -> str:
    return f"the ends are read from {chosen[0]} and {chosen[1]}, though {other[0]} and {other[1]} may be meant."
