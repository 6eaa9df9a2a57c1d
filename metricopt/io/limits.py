"""Sizes past which a file is refused, before anything of that size is built. docs/files.md states them."""

MAX_NODES = 10_000_000
MAX_ENTRIES = 1_000_000_000
MAX_POINTS = 50_000  # of a full matrix
MAX_LINE = 1 << 25  # characters; a row of MAX_POINTS values with every digit takes a 25th of this
MAX_CELLS = 1 << 21  # in a row of a table
MAX_COLUMNS = 10_000  # of a list of edges
MAX_DEPTH = 100  # of elements or brackets inside each other
MAX_DOCUMENT = 1 << 30  # characters of a GML or JSON file, which is parsed whole
MAX_PIPED = 1 << 32  # bytes from a pipe, which are held in memory

_ALWAYS_UNPACKED = 1 << 28  # bytes that any file may unpack to
_MAX_EXPANSION = 100  # a larger file may be this many times its packed size; tables of numbers reach about 10


def unpacked_limit(packed: int) -> int:
    return max(_ALWAYS_UNPACKED, _MAX_EXPANSION * packed)
