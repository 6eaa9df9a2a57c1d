"""What the text of one cell spells."""

import re
from collections.abc import Sequence

_BLANKS = frozenset(["", "-", "\u2013", "\u2014", "?", "na", "nan", "n/a", "#n/a", "<na>", "null", "none", "\\n"])
_NUMBER = re.compile(r"[-+\u2212]?(\d+([.,\u00a0\u202f']\d+)*[.,]?|[.,]\d+)([eE][-+]?\d+)?")
_LIKE_A_WEIGHT = re.compile(r"(?!\d+[-/.]\d+[-/.]\d|\d+:\d\d)[-+\u2212($]*[.,]?\d|[-+]$|(nan|-?inf)$", re.IGNORECASE)
_CLOCK = re.compile(r"\d+:\d\d(:\d\d)?([.,]\d+)?|PT?[\d.]+[DHMS][\d.THMS]*")
_FLOAT = re.compile(r"\d+(\.\d*)?([eE][-+]?\d+)?")
_WHOLE = re.compile(r"0|-?[1-9][0-9]{0,17}")
_WHOLE_AS_FLOAT = re.compile(r"(0|[1-9][0-9]{0,14})\.0+|[0-9](\.[0-9]+)?[eE]\+0[0-9]|[0-9]\.[0-9]{14,}e\+1[0-4]")


def is_number(cell: str) -> bool:
    """Whether the cell is a number under some convention for decimals and thousands."""
    return _NUMBER.fullmatch(cell) is not None


def is_like_weight(cell: str) -> bool:
    """Whether the cell is meant as a quantity, even one that cannot be used, such as `$5` or `inf`. A date is not."""
    return _LIKE_A_WEIGHT.match(cell) is not None


def is_duration(cell: str) -> bool:
    """Whether the cell is a duration in text, such as `01:05:00` or `PT25M`."""
    return _CLOCK.fullmatch(cell) is not None


def is_blank(cell: str) -> bool:
    """Whether the cell is one of the usual ways to leave a value out."""
    return cell.lower() in _BLANKS


def is_word(cell: str) -> bool:
    return not is_number(cell) and not is_blank(cell)


def is_count(cell: str) -> bool:
    return cell.isascii() and cell.isdigit()


def is_zero(cell: str) -> bool:
    return re.fullmatch(r"[-+]?(0+[.,]?0*|[.,]0+)([eE][-+]?\d+)?", cell) is not None


def counts_from_zero(cells: Sequence[str]) -> bool:
    """Whether the cells are 0, 1, 2, ... in any notation, as are the names that pandas gives to unnamed columns."""
    return all(_FLOAT.fullmatch(cell) and float(cell) == c for c, cell in enumerate(cells))


def whole_number(name: str) -> int | None:
    """The integer that a name spells, as 7 or 7.0 do and 007 does not."""
    if _WHOLE.fullmatch(name):
        return int(name)
    if _WHOLE_AS_FLOAT.fullmatch(name) and float(name).is_integer():
        return int(float(name))
    return None


def shorten(text: object) -> str:
    """A cell or a name, quoted for a message."""
    shown = repr(text)
    return shown if len(shown) <= 50 else f"{shown[:45]}..."
