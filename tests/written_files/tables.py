"""Each writer saves a random table of distances under a stem, and returns the file and the `Table` that it holds."""

from typing import NamedTuple

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet
import scipy.io
from scipy.spatial.distance import squareform

from tests.written_files.names import any_names, numbers, words


class Table(NamedTuple):
    names: list
    values: np.ndarray


def random_table(rng, naming):
    n = rng.randint(4, 14)
    distance = rng.choice([lambda: rng.randint(1, 900), lambda: rng.randint(1, 999) / 1000, lambda: rng.uniform(1, 50)])
    return Table(naming(rng, n), squareform([distance() for _ in range(n * (n - 1) // 2)]))


def positions(rng, n):
    return list(range(n))


def random_frame(rng, table, margins=True):
    """The whole table, one with its columns in another order, a triangle, or a pivot table with totals."""
    frame = pd.DataFrame(table.values, table.names, table.names).rename_axis(rng.choice([None, None, "sample"]))
    way = rng.randrange(6)
    if way == 0:
        return frame[rng.sample(table.names, len(table.names))]
    if way == 1:
        return frame.where(np.tri(len(frame), dtype=bool))
    if way == 2 and margins:
        pairs = frame.rename_axis(index="from", columns="to").stack().rename("km").reset_index()
        return pairs.pivot_table("km", "from", "to", rng.choice(["sum", "mean"]), margins=True)
    return frame


def numpy_square(rng, stem):
    is_named = rng.random() < 0.4
    table = random_table(rng, rng.choice([words, words, numbers]) if is_named else positions)
    if rng.random() < 0.3:
        values = rng.choice([table.values, table.values.astype("float32"), squareform(table.values)])
        np.savez(path := stem.with_suffix(".npz"), distances=values, **({"names": table.names} if is_named else {}))
        return path, table
    delimiter = rng.choice(" ,\t")
    header = delimiter.join(map(str, table.names)) if is_named else rng.choice(["", "", "distances in km"])
    options = {"delimiter": delimiter, "header": header, "fmt": rng.choice(["%.18e", "%.9g", "%14.8f"])}
    np.savetxt(path := stem.with_suffix(".txt"), table.values, **options)
    return path, table


def scipy_square(rng, stem):
    table = random_table(rng, lambda rng, n: list(range(1, n + 1)))
    scipy.io.mmwrite(path := stem.with_suffix(".mtx"), table.values, symmetry=rng.choice(["general", "symmetric"]))
    return path, table


def pandas_square(rng, stem):
    table = random_table(rng, any_names)
    index, header = rng.choice([(True, True)] * 5 + [(False, True), (False, False), (True, False)])
    if not (index and header):
        table = random_table(
            rng, rng.choice([words, positions] if header else [words]) if index or header else positions
        )
    frame = random_frame(rng, table) if index and header else pd.DataFrame(table.values, table.names, table.names)
    if rng.random() < 0.25:
        frame.to_excel(path := stem.with_suffix(".xlsx"), index=index, header=header)
        return path, table
    separator = rng.choice(",,;\t")
    options = {"sep": separator, "decimal": "," if separator == ";" else ".", "na_rep": rng.choice(["", "NA"])}
    options |= rng.choice([{}, {}, {"quoting": 2}, {"float_format": "%.8f"}])
    frame.to_csv(path := stem.with_suffix(".csv"), index=index, header=header, **options)
    return path, table


def parquet_square(rng, stem):
    table = random_table(rng, any_names)
    frame = random_frame(rng, table).rename(columns=str).astype(rng.choice(["float64", "float32"]))
    if "All" in frame:
        frame = frame.rename(index=str)
    path = stem.with_suffix(".parquet")
    if rng.random() < 0.7:
        frame.to_parquet(path)
    else:
        pyarrow.parquet.write_table(pa.Table.from_pandas(frame.reset_index(), preserve_index=False), path)
    return path, table


def pandas_long(rng, stem):
    table = random_table(rng, any_names)
    frame = pd.DataFrame(table.values, table.names, table.names).rename_axis(index="origin", columns="destination")
    frame = frame.where(np.tri(len(frame), k=rng.choice([-1, len(frame)]), dtype=bool))
    pairs = frame.stack().dropna().rename(rng.choice(["distance", "km", "minutes"])).to_frame()
    if rng.random() < 0.3:
        pairs.to_parquet(path := stem.with_suffix(".parquet"))
    else:
        pairs.to_csv(path := stem.with_suffix(".csv"))
    return path, table


def openpyxl_square(rng, stem):
    table = random_table(rng, any_names)
    rows = [[rng.choice([None, "km", "Row Labels"]), *table.names]]
    rows += [[name, *row] for name, row in zip(table.names, table.values.tolist())]
    if rng.random() < 0.3:
        rows = [[*rows[0], "Grand Total"], *([*row, sum(row[1:])] for row in rows[1:])]
        rows.append(["Grand Total", *table.values.sum(axis=0).tolist(), float(table.values.sum())])
    book = openpyxl.Workbook()
    for row in [*rng.choice([[], [], [["Road distances"], []]]), *rows]:
        book.active.append(row)
    book.save(path := stem.with_suffix(".xlsx"))
    return path, table


WRITERS = [numpy_square, scipy_square, pandas_square, pandas_square, parquet_square, pandas_long, openpyxl_square]
