"""The names in a file as nodes: their type, their order, and the slips among them."""

import re
import unicodedata
from collections import Counter
from collections.abc import Hashable, Sequence
from itertools import chain, filterfalse
from typing import Any

import numpy as np

from metricopt.graphs.cells import is_blank, is_count, shorten, whole_number
from metricopt.graphs.numbering import Numbering, WordNumbering
from metricopt.io.source import Source
from reductions.arrays import Ints

OF_DATASET = "\x1a"  # joins a dataset to an id; the text of a file never holds it
LONGEST_PACKED = 128  # bytes of the longest name that is kept in an array

_LONGEST_WHOLE = 18  # digits, as in `whole_number`
_NUMBERS_PER_END = 16  # numbers up to this many times the count of ends are ranked in a table with a place for each
# How programs write a missing value. Among names in words, NA may well be Namibia or North America.
_MISSING = frozenset(["NaN", "nan", "NULL", "null", "None", "\\N", "<NA>", "N/A", "#N/A", "NaT"])
_ROUNDED_ID = re.compile(r"\d([.,]\d+)?[eE]\+(1\d|2\d)")


def typed_names(names: Sequence[str]) -> list[Hashable]:
    """Integers if every name is one, and otherwise the text as it stands."""
    numbers: list[Hashable] = []
    for name in names:
        if (number := whole_number(name)) is None:
            return list(names)
        numbers.append(number)
    return numbers


def distinct_typed_names(names: Sequence[str]) -> list[Hashable]:
    """`typed_names`, unless two spellings of one number would merge."""
    typed = typed_names(names)
    return typed if len(set(typed)) == len(typed) else list(names)


def typed_name(name: str) -> Hashable:
    """One name on its own, where the others are not known."""
    if OF_DATASET in name:
        dataset, record = name.split(OF_DATASET)
        return dataset, typed_name(record)
    number = whole_number(name)
    return name if number is None else number


def as_texts(names: Any) -> list[str]:
    """A list of names, from a list or from an array of their UTF-8."""
    return list(map(bytes.decode, names.tolist())) if isinstance(names, np.ndarray) else names


class NameNumbering:
    """Numbers the names of a file as they appear, in the fastest way that all of them so far allow.

    Small numbers stand for themselves, short names go many at a time through a hash table, and others one by one.
    """

    def __init__(self) -> None:
        self._runs: list[np.ndarray] = []  # the ends of each run of pairs, in turns
        self._are_numbers = True
        self._short = WordNumbering()
        self._any: Numbering | None = None

    def add(self, u: Any, v: Any) -> None:
        sides = [side if isinstance(side, np.ndarray) else [name.encode() for name in side] for side in (u, v)]
        width = max(side.itemsize if isinstance(side, np.ndarray) else max(map(len, side), default=1) for side in sides)
        if self._any is None and width <= LONGEST_PACKED:
            packed = np.empty((len(u), 2), f"S{-(-width // 8) * 8}")
            packed[:, 0], packed[:, 1] = sides
            if self._are_numbers and (numbers := _small_numbers(packed.ravel())) is not None:
                return self._runs.append(numbers)
            self._hash_numbers()
            return self._runs.append(self._hashed(packed.ravel()))
        if self._any is None:
            self._hash_numbers()
            self._any = Numbering(as_texts(self._packed()))
        self._runs.append(self._any.positions(chain.from_iterable(zip(as_texts(u), as_texts(v)))))

    def finish(self) -> tuple[list[Hashable], np.ndarray]:
        """The nodes, and the positions among them of the ends of all pairs, in turns."""
        nodes: Any
        rank: Any
        largest = max((int(run.max(initial=0)) for run in self._runs), default=0)
        if self._are_numbers and largest < _NUMBERS_PER_END * sum(map(len, self._runs)):
            in_use = np.zeros(largest + 1, bool)
            for run in self._runs:
                in_use[run] = True
            nodes = np.flatnonzero(in_use).tolist()
            rank = np.cumsum(in_use, dtype=np.int32) - 1
        else:
            self._hash_numbers()
            nodes, rank = self._nodes()
        if rank is not None and (rank != np.arange(len(rank))).any():
            for run in self._runs:
                run[:] = rank.take(run)
        return nodes, np.concatenate([np.empty(0, np.int32), *self._runs])

    def _hashed(self, names: np.ndarray) -> np.ndarray:
        return self._short.positions(names.view(np.uint64).reshape(-1, names.itemsize // 8))

    def _hash_numbers(self) -> None:
        if self._are_numbers:
            self._runs = [self._hashed(run.astype("S8")) for run in self._runs]
            self._are_numbers = False

    def _nodes(self) -> tuple[list[Hashable], Ints | None]:
        """The nodes, and the one at each position if they are in another order.

        Numbered nodes are sorted. Named ones keep their order of appearance.
        """
        numbers = _plain_numbers(self._packed()) if self._any is None else None
        if numbers is None:
            texts = as_texts(self._packed()) if self._any is None else list(self._any)
            if OF_DATASET in texts[0]:
                datasets, records = zip(*(text.split(OF_DATASET) for text in texts))
                numbering = Numbering()
                merged = numbering.positions(zip(datasets, typed_names(records)))
                return list(numbering), merged
            if isinstance((nodes := typed_names(texts))[0], str):
                return nodes, None
            numbers = np.array(nodes)
        rising, rank = np.unique(numbers, return_inverse=True)
        return rising.tolist(), rank

    def _packed(self) -> np.ndarray:
        keys = self._short.keys[: self._short.count]
        return keys.view(f"S{8 * keys.shape[1]}").ravel()


def _small_numbers(names: np.ndarray) -> np.ndarray | None:
    """`_plain_numbers` for names of 8 bytes, by arithmetic on each as one word."""
    if names.itemsize != 8:
        return None
    letters = names.view(np.uint8)
    words = names.view("<u8")
    if not ((letters - np.uint8(ord("0")) < 10) | (letters == 0)).all():
        return None
    if ((letters[::8] == ord("0")) & (letters[1::8] != 0)).any():
        return None
    # Pad with leading zeros, then join neighbouring digits into numbers of two, four and eight digits.
    words = words << (64 - 8 * np.strings.str_len(names)).astype(np.uint64)
    for mask, digits in ((0x0F0F0F0F0F0F0F0F, 1), (0x00FF00FF00FF00FF, 2), (0x0000FFFF0000FFFF, 4)):
        words = (words & np.uint64(mask)) * np.uint64(1 + (10**digits << 8 * digits)) >> np.uint64(8 * digits)
    return words.astype(np.int32)


def _plain_numbers(names: np.ndarray) -> Ints | None:
    """The numbers that an array of names spells, if all are digits without a leading zero."""
    letters = names.view(np.uint8).reshape(len(names), names.itemsize)
    digits = letters - np.uint8(ord("0"))
    if not ((digits < 10) | (letters == 0)).all() or letters[:, _LONGEST_WHOLE:].any():
        return None
    if ((digits[:, 0] == 0) & (letters[:, 1] != 0)).any():
        return None
    numbers = np.zeros(len(names), np.int64)
    for column in digits.T[:_LONGEST_WHOLE]:
        numbers = np.where(column < 10, 10 * numbers + column, numbers)
    return numbers


def missing_number(names: Sequence[str]) -> int | None:
    """The position of a mark such as NA, if all other names are whole numbers or such marks."""
    marks = []
    for position, name in enumerate(names):
        if is_blank(name):
            marks.append(position)
        elif whole_number(name) is None:
            return None
    return marks[0] if 0 < len(marks) < len(names) else None


def doubtful_name(names: Sequence[str]) -> tuple[int, str] | None:
    """The position of a name that looks like a slip, and why. It is kept all the same: it may be meant."""
    words = list(filterfalse(str.isdigit if "".join(names).isascii() else is_count, names))
    joined = "".join(words)
    if "+" in joined and (rounded := next(filter(_ROUNDED_ID.fullmatch, words), None)):
        cause = f"{shorten(rounded)} looks like a long id that was rounded, so distinct nodes may have merged."
        return names.index(rounded), f"{cause} Export the ids as text."
    if marks := _MISSING.intersection(words):
        mark = min(marks)
        return names.index(mark), f"{shorten(mark)} is read as a node. If it marks a missing value, remove its rows."
    if len(words) == 1 and len(names) > 10:
        return names.index(words[0]), f"{shorten(words[0])} is read as a node, though every other node is a number."
    if joined.isascii() and joined in (joined.lower(), joined.upper()) and " " not in joined and "." not in joined:
        return None
    spellings: dict[str, str] = {}
    for name in words:
        key = " ".join(unicodedata.normalize("NFKC", name).casefold().rstrip(".").split())
        if len(key) > 2 and spellings.setdefault(key, name) != name:
            both = f"{shorten(spellings[key])} and {shorten(name)}"
            return names.index(name), f"{both} are read as two nodes. If they are one, spell them alike."
    return None


def labelled_nodes(source: Source, ids: Sequence[str], labellings: Sequence[Sequence[str]]) -> list[Hashable]:
    """The names of nodes that have ids and perhaps labels: the first labelling that tells the most of them apart.

    A node without a label keeps its id, and one that shares its label gains its id.
    """
    labels = max(labellings, key=lambda labels: len(set(labels) - {""}), default=ids)
    names = [label or node for node, label in zip(ids, labels)]
    counts = Counter(names)
    if len(counts) == len(names):
        return distinct_typed_names(names)
    common, count = counts.most_common(1)[0]
    apart = [name if counts[name] == 1 else f"{name} ({node})" for node, name in zip(ids, names)]
    # Labels that mostly repeat, or repeated numbers, are classes rather than names.
    if 2 * len(counts) <= len(names) or all(map(is_count, counts)) or len(set(apart)) < len(apart):
        source.warn(f"{count:,} nodes have the label {shorten(common)}, so the nodes are named by their ids.")
        return distinct_typed_names(ids)
    example = shorten(apart[names.index(common)])
    source.warn(f"{count:,} nodes have the label {shorten(common)}. Their ids tell them apart, as in {example}.")
    return list(apart)


def check_distinct(source: Source, names: Sequence[str], lines: Sequence[int] | None = None) -> None:
    seen = set()
    for index, name in enumerate(names):
        if name in seen or not name:
            cause = f"the name {shorten(name)} occurs twice" if name else "a name is missing"
            raise source.error(f"{cause}. Give each point its own name.", lines[index] if lines else None)
        seen.add(name)
