"""What the names of a table's columns say about them. The patterns match `column_key`."""

import re
from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

# The names of a weight, from the surest down.
WEIGHTS = tuple(
    map(
        re.compile,
        (
            r"weight",
            r"(edge|match)?weights?|w|wt",
            r"(combined|overall)?score",
            r"value",
            r"sign|rating|dist|distance|dissimilarity|similarity|strength|count|cost|correlation",
            r"duration|length|km|miles|minutes|seconds|(match)?prob(ability)?",
        ),
    )
)
INDEX = re.compile(r"|unnamed\d*|(edge|row|pair|link|match)(id|index|key|no|number)")
KEY = re.compile(r"id|index|key|no|row")  # of the row, or of its first end
TIME = re.compile(r"date|time|timestamp")
NO_WEIGHT = re.compile(r".*(timestamp|date|year)|time|ts|type|label|layer|id")
LENGTH = re.compile(r".*(distance|dissimilarit).*|dist(km|m|mi)?|length|km|miles|met(er|re)s|travel(time|km)")
DATASET = re.compile(r"(source|src|data)?(dataset|table|database|db|file|system|source|src)(name|id)?")

_SOURCE = re.compile(r"(source|src|from|tail|origin|start|sender)(node|vertex)?(id|name)?|[ui]")
_TARGET = re.compile(
    r"(target|tgt|trg|dst|dest|destination|to|head|end|receiver|recipient)(node|vertex)?(id|name)?|[vj]"
)
_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[^\W\dA-Z_]+|\d+")
_JOINED = re.compile(r"(node|vertex|id|name|item|user|person|gene|protein|v)(id)?([ab])")
_DIRECTIONS: tuple[str, ...] = ("source target", "source sink", "from to", "src dst", "origin destination")
_DIRECTIONS += ("left right", "u v", "i j", "row col", "row column")
_SIDES = (*_DIRECTIONS, "start end", "tail head", "l r", "0 1", "1 2", "a b", "x y", "first second", "ltable rtable")
_MOST_COLUMNS = 200


class Claim(IntEnum):
    """How surely two names are those of the ends, from the surest down."""

    ENDS = 0  # source and target
    IDS = 1  # unique_id_l and unique_id_r
    THINGS = 2  # gene1 and gene2
    ALIKE = 3  # town_a and town_b, but also age_a and age_b


class Twins(NamedTuple):
    """Two columns that say the same thing of either end: `stem` is what their names share, and `sides` the rest."""

    claim: Claim
    columns: tuple[int, int]
    stem: str
    sides: str
    is_id: bool


def column_key(name: str) -> str:
    """A column's name without case, punctuation or a unit in brackets."""
    return re.sub(r"[(\[\uff08].*|[\W_]", "", name.casefold())


def weight_rank(key: str) -> int | None:
    return next((rank for rank, pattern in enumerate(WEIGHTS) if pattern.fullmatch(key)), None)


def find_twins(names: Sequence[str]) -> list[Twins]:
    """All such pairs of columns, the likeliest ends first."""
    names = [name[:100] for name in names[:_MOST_COLUMNS]]
    keys = [column_key(name) for name in names]
    marked: dict[tuple[tuple[str, ...], str], int] = {}
    for column, (name, key) in enumerate(zip(names, keys)):
        joined = _JOINED.fullmatch(key)
        words = list(filter(None, joined.groups())) if joined else [word.casefold() for word in _WORD.findall(name)]
        for stem, side in ((words[:-1], words[-1]), (words[1:], words[0])) if words else ():
            marked.setdefault((tuple(stem), side), column)
    found: dict[tuple[int, int], Twins] = {}
    for sides in _SIDES:
        left, right = sides.split()
        for (words_of_stem, side), column in marked.items():
            counts_from_zero = left == "1" and (words_of_stem, "0") in marked
            if side != left or (words_of_stem, right) not in marked or counts_from_zero:
                continue
            columns = (column, marked[words_of_stem, right])
            shared = "".join(words_of_stem)
            if shared or not left.isdigit():
                is_id = "id" in words_of_stem[-1:] or re.fullmatch(r"(unique|record|node|vertex)id", shared) is not None
                found.setdefault(columns, Twins(_claim(shared, sides), columns, shared, sides, is_id))
    sources, targets = ([c for c, key in enumerate(keys) if end.fullmatch(key)] for end in (_SOURCE, _TARGET))
    if sources and targets and not any(twins.claim == Claim.ENDS for twins in found.values()):
        found.setdefault((sources[0], targets[0]), Twins(Claim.ENDS, (sources[0], targets[0]), "", "", False))
    return sorted(found.values(), key=lambda twins: (twins.claim, twins.columns))


def named_ends(names: Sequence[str]) -> tuple[int, int] | None:
    """The columns that a row calls the two ends of an edge, so surely that the row must be a header."""
    for twins in find_twins(names):
        if twins.claim < Claim.ALIKE or twins.is_id or (not twins.stem and twins.sides in ("start end", "tail head")):
            return twins.columns
    return None


def _claim(stem: str, sides: str) -> Claim:
    directed = sides in _DIRECTIONS or (stem and sides in ("start end", "tail head"))
    if directed and re.fullmatch(r"(node|vertex)?(id|name)?", stem):
        return Claim.ENDS
    if re.fullmatch(r"(unique|record|rec)id", stem):
        return Claim.IDS
    if sides in ("1 2", "a b", "l r") and re.fullmatch(r"(node|vertex)(id)?|id", stem):
        return Claim.IDS
    if sides in ("1 2", "a b") and re.fullmatch(r"(name|item|user|person|gene|protein|v)(id)?", stem):
        return Claim.THINGS
    return Claim.ALIKE
