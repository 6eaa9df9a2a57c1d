"""The DISTANCES block of a Nexus file (Maddison, Swofford and Maddison 1997)."""

import re
from collections.abc import Iterator

import numpy as np

from metricopt.io.cells import Numbers
from metricopt.io.content import Square, blank_square
from metricopt.io.limits import MAX_DEPTH, MAX_POINTS
from metricopt.io.names import check_distinct
from metricopt.io.numbered import check_count
from metricopt.io.source import Source
from metricopt.io.table import Row

Token = tuple[int, str]
Block = dict[str, list[Token]]

_TOKEN = re.compile(r"""'(?:[^']|'')*'|"[^"]*"|[\[\];=]|[^\s\[\];=]+""")


def read_nexus(source: Source) -> Square:
    blocks = list(_blocks(source))
    tables = [block for name, block in blocks if name == "distances" and block.get("matrix")]
    if not tables:
        raise source.error("there is no DISTANCES block with a MATRIX. Compute the distances, and export those.")
    titles = [_unquoted(block["title"][0][1]) if block.get("title") else str(i + 1) for i, block in enumerate(tables)]
    block = tables[source.choose_layer(titles)]
    taxa = next((taxa for name, taxa in blocks if name == "taxa"), {})
    names = [_unquoted(word) for _, word in block.get("taxlabels") or taxa.get("taxlabels", [])]
    settings = _settings(taxa.get("dimensions", []) + block.get("dimensions", []) + block.get("format", []))
    n = source.size(settings.get("ntax", str(len(names) or "")), "taxa (NTAX)", MAX_POINTS)
    triangle = settings.get("triangle", "lower")
    diagonal = _is_on(settings, "diagonal", True)
    if triangle not in ("lower", "upper", "both"):
        raise source.error(f"TRIANGLE is {triangle[:30]!r}; expected LOWER, UPPER or BOTH.")
    counts = [{"lower": i, "upper": n - 1 - i, "both": n - 1}[triangle] + diagonal for i in range(n)]
    labelled = _is_on(settings, "labels", True)
    tokens = block["matrix"]
    if labelled and _is_on(settings, "interleave", False):
        labels, rows = _interleaved(tokens)
    else:
        labels, rows = _in_sequence(source, tokens, counts, labelled)
    check_count(source, "rows", n, len(rows))
    lines = [line for line, _ in rows]
    names = labels or names
    if names:
        check_count(source, "taxa", n, len(names))
        check_distinct(source, names, lines)
    values = blank_square(source, n)
    numbers = Numbers(source)
    missing = settings.get("missing", "?")
    for i, (line, cells) in enumerate(rows):
        if len(cells) != counts[i]:
            raise source.error(f"expected {counts[i]} values in this row; found {len(cells)}.", line)
        columns = np.arange(i if triangle == "upper" else 0, i + 1 if triangle == "lower" else n)
        columns = columns if diagonal else columns[columns != i]
        cells = ["?" if cell.lower() == missing else cell for cell in cells]
        values[i, columns] = numbers.parse(cells, lambda _, line=line: line, gaps=True)  # type: ignore[misc]
        if triangle != "both":
            values[columns, i] = values[i, columns]
    return Square(names or range(1, n + 1), values, lines)


def _tokens(source: Source) -> Iterator[Token]:
    """The words outside comments, which stand in square brackets and may nest."""
    depth = 0
    for line, text in source.lines():
        at = 0
        while found := (re.compile(r"[\[\]]") if depth else _TOKEN).search(text, at):
            at = found.end()
            if found[0] in "[]":
                depth = max(depth + (1 if found[0] == "[" else -1), 0)
                if depth > MAX_DEPTH:
                    raise source.error(f"comments are nested deeper than the limit of {MAX_DEPTH}.", line)
            elif found[0].lower() != "#nexus":
                yield line, found[0]


def _blocks(source: Source) -> Iterator[tuple[str, Block]]:
    """The name of each block, and the words of each of its commands."""
    block: Block = {}
    command: list[Token] = []
    for token in _tokens(source):
        if token[1] != ";":
            command.append(token)
        elif command:
            (_, verb), *words = command
            if verb.lower() == "begin" and words:
                yield words[0][1].lower(), (block := {})
            block[verb.lower()], command = words, []
    if any(word.lower() == "matrix" for _, word in command[:1]):
        raise source.error("the MATRIX does not end in a semicolon. The file may be cut short.", command[0][0])


def _settings(tokens: list[Token]) -> dict[str, str]:
    text = " ".join(word for _, word in tokens).lower()
    return {name: _unquoted(value) for name, value in re.findall(r"(\w+)(?: = (\S+))?", text)}


def _is_on(settings: dict[str, str], name: str, default: bool) -> bool:
    """PAUP* writes NOLABELS, and SplitsTree labels=no."""
    if name in settings:
        return settings[name] not in ("no", "false")
    return default and f"no{name}" not in settings


def _unquoted(word: str) -> str:
    return word[1:-1].replace("''", "'") if len(word) > 1 and word[0] == word[-1] in "'\"" else word


def _in_sequence(source: Source, tokens: list[Token], counts: list[int], labelled: bool) -> tuple[list[str], list[Row]]:
    check_count(source, "labels and values", sum(counts) + labelled * len(counts), len(tokens))
    labels = list[str]()
    rows = list[Row]()
    at = 0
    for count in counts:
        words = [word for _, word in tokens[at : at + labelled + count]]
        labels += map(_unquoted, words[:labelled])
        rows.append((tokens[min(at, len(tokens) - 1)][0], words[labelled:]))
        at += len(words)
    return labels, rows


def _interleaved(tokens: list[Token]) -> tuple[list[str], list[Row]]:
    """Each line holds a label and the next values of its row."""
    rows: dict[str, Row] = {}
    last = 0
    cells = list[str]()
    for line, word in tokens:
        if line != last:
            last = line
            cells = rows.setdefault(_unquoted(word), (line, []))[1]
        else:
            cells.append(word)
    return list(rows), list(rows.values())
