"""The distance files of MEGA: commands, then the names of the taxa, then a triangle without its diagonal."""

import re

from metricopt.io.cells import Numbers
from metricopt.io.content import Square, from_triangle, triangle_size
from metricopt.io.names import check_distinct
from metricopt.io.numbered import check_count, read_values
from metricopt.io.source import Source
from metricopt.io.table import Row

# A comment, a command, the title of an old file, or the first line.
_NO_DATA = re.compile(r"\[[^\]]*\]|![^;]*;|^\s*title\b.*|#mega\b", re.IGNORECASE | re.MULTILINE)


def read_mega(source: Source) -> Square:
    text = source.document()
    kind = re.search(r"datatype\s*=\s*(\w+)", text, re.IGNORECASE)
    if kind and kind[1].lower() != "distance":
        raise source.error("this file of MEGA holds sequences. Compute their distances, and export those.")
    is_upper = re.search(r"dataformat\s*=\s*upper", text, re.IGNORECASE) is not None
    names: list[str] = []
    rows: list[Row] = []
    for line, data in enumerate(_NO_DATA.sub(lambda found: "\n" * found[0].count("\n"), text).split("\n"), 1):
        if data.lstrip().startswith("#"):
            # A taxon's group follows its name in braces.
            names += [re.sub(r"_?\{.*", "", name).strip() for name in data.split("#")[1:]]
        elif data.strip():
            rows.append((line, data.split()))
    check_distinct(source, names)
    values = read_values(Numbers(source), rows, gaps=True)
    check_count(source, f"distances (the pairs of {len(names):,} taxa)", triangle_size(len(names), False), len(values))
    return Square(names, from_triangle(source, len(names), values, lower=not is_upper, diagonal=False))
