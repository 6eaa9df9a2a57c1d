"""Parquet, which pyarrow reads, as one file or as a folder."""

import io

from metricopt.graphs.frames import Frame, from_arrow, optional
from metricopt.io.content import Listing, Square
from metricopt.io.source import FileFormatError, Source
from metricopt.io.typed_table import read_typed_table

PARQUET_MAGIC = b"PAR1"


def read_parquet(source: Source) -> Listing | Square:
    return read_typed_table(source, _frame(source))


def _frame(source: Source) -> Frame:
    parquet = optional("pyarrow.parquet", "arrow", f"{source.path}: reading Parquet")
    try:
        if source.path.is_dir():  # as Spark, Dask and `write_to_dataset` write a table
            table = parquet.ParquetDataset(source.path)
            parts = [fragment.metadata for fragment in table.fragments]
        else:
            table = parquet.ParquetFile(io.BytesIO(b"".join(source.chunks())))
            parts = [table.metadata]
        groups = [part.row_group(group) for part in parts for group in range(part.num_row_groups)]
        source.check_unpacked(sum(group.total_byte_size for group in groups))
        source.check_unpacked(sum(8 * part.num_rows * part.num_columns for part in parts))
        return from_arrow(table.read())
    except (FileFormatError, MemoryError):
        raise
    except Exception as error:  # pyarrow has error types of its own.
        raise source.error(f"not a valid Parquet file ({error!s:.200}). It may be cut short.") from None
