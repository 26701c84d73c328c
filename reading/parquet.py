"""Parquet."""

import contextlib
import io
import shutil
import tempfile
from collections.abc import Iterator
from typing import IO

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from fcn.reading.cells import Cells, Request, require_columns
from fcn.reading.ledger import Ledger

_BATCH_CELLS = 1 << 20
_BATCH_BYTES = 32 << 20


def read_parquet(stream: io.BufferedReader, request: Request, ledger: Ledger) -> Iterator[Cells]:
    with _seekable(stream) as source:
        file = pq.ParquetFile(source, buffer_size=1 << 16, page_checksum_verification=True)
        if not file.metadata.num_rows:
            return
        owners = [(name, field.name) for field in file.schema_arrow for name in _leaf_names(field)]
        places = require_columns(request.names, [name for name, _ in owners], ledger.source)
        groups = map(file.metadata.row_group, range(file.num_row_groups))
        row_bytes = max(group.total_byte_size // max(group.num_rows, 1) for group in groups)
        size = max(1, min(_BATCH_CELLS // max(len(places), 16), _BATCH_BYTES // (row_bytes + 1)))
        needed = list(dict.fromkeys(owners[place][1] for place in places.values()))
        number = 1
        for batch in file.iter_batches(size, columns=needed, use_threads=False):
            table = flattened(pa.Table.from_batches([batch]))
            columns = {name: table[owners[place][0]].chunk(0) for name, place in places.items()}
            yield Cells(columns, number + np.arange(len(table), dtype=np.int64))
            number += len(table)


def flattened(table: pa.Table) -> pa.Table:
    """The member `id` of a struct `user` becomes the column `user.id`."""
    while any(pa.types.is_struct(field.type) for field in table.schema):
        table = table.flatten()
    return table


def _leaf_names(field: pa.Field) -> list[str]:
    if not pa.types.is_struct(field.type):
        return [field.name]
    return [name for member in field.flatten() for name in _leaf_names(member)]


@contextlib.contextmanager
def _seekable(stream: io.BufferedReader) -> Iterator[IO[bytes]]:
    """Parquet is read from its end, which a pipe or a gzipped file does not allow."""
    if stream.seekable():
        yield stream
        return
    with tempfile.TemporaryFile() as copy:
        shutil.copyfileobj(stream, copy)
        yield copy
