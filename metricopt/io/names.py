"""The names in a file as nodes: their type, their order, and the slips among them."""

import re
import unicodedata
from collections import Counter
from collections.abc import Hashable, Sequence
from itertools import chain, filterfalse
from typing import Any

import numpy as np

from metricopt.graphs.cells import is_count, shorten, whole_number
from metricopt.graphs.numbering import Numbering, WordNumbering
from metricopt.io.source import Source
from reductions.arrays import Ints

OF_DATASET = "\x1a"  # joins a dataset to an id; the text of a file never holds it
LONGEST_PACKED = 128  # bytes of the longest name that is kept in an array

_LONGEST_WHOLE = 18  # digits, as in `whole_number`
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
    """Numbers the names of a file as they appear: many at a time while all are short, and after that one by one."""

    def __init__(self) -> None:
        self._short = WordNumbering()
        self._any: Numbering | None = None

    def positions(self, u: Any, v: Any) -> np.ndarray:
        """Those of the ends of some pairs, in turns."""
        sides = [side if isinstance(side, np.ndarray) else [name.encode() for name in side] for side in (u, v)]
        width = max(side.itemsize if isinstance(side, np.ndarray) else max(map(len, side), default=1) for side in sides)
        if self._any is None and width <= LONGEST_PACKED:
            words = -(-width // 8)
            packed = np.empty((len(u), 2), f"S{8 * words}")
            packed[:, 0], packed[:, 1] = sides
            return self._short.positions(packed.view(np.uint64).reshape(-1, words))
        if self._any is None:
            self._any = Numbering(as_texts(self._packed()))
        return self._any.positions(chain.from_iterable(zip(as_texts(u), as_texts(v))))

    def nodes(self) -> tuple[list[Hashable], Ints | None]:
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


def doubtful_name(names: Sequence[str]) -> tuple[int, str] | None:
    """The position of a name that looks like a slip, and why. It is kept all the same: it may be meant."""
    words = list(filterfalse(str.isdigit if "".join(names).isascii() else is_count, names))
    joined = "".join(words)
    if "+" in joined and (rounded := next(filter(_ROUNDED_ID.fullmatch, words), None)):
        cause = f"{shorten(rounded)} looks like a long id that was rounded, so distinct nodes may have merged."
        return names.index(rounded), f"{cause} Export the ids as text."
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
