"""Reads the test rows from the logs again, for columns that today's shards do not hold as they are needed."""

from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa

from fcn.components.example_gen.examples import IndexedShard
from fcn.reading.reader import LogReader
from fcn.reading.spec import ReadSpec
from fcn.schema import storage
from fcn.schema.errors import InputError


def reread(shards: Sequence[IndexedShard], spec: ReadSpec) -> Iterator[tuple[pa.Table, pa.Table]]:
    """The features and the extra columns of each shard's rows, as `spec` reads them."""
    wanted = [shard.read().row_numbers for shard in shards]
    by_source: dict[str, tuple[np.ndarray, pa.Table, pa.Table]] = {}
    for shard, row_numbers in zip(shards, wanted, strict=True):
        if shard.source not in by_source:
            own = [rows for other, rows in zip(shards, wanted, strict=True) if other.source == shard.source]
            by_source = {shard.source: _read_rows(shard.source, np.unique(np.concatenate(own)), spec)}
        found, features, extras = by_source[shard.source]
        places = np.searchsorted(found, row_numbers)
        yield features.take(places), extras.take(places) if extras.num_columns else extras


def _read_rows(source: str, wanted: np.ndarray, spec: ReadSpec) -> tuple[np.ndarray, pa.Table, pa.Table]:
    features, extras = [], []
    for batch in LogReader(storage.at(source), spec):
        start, end = np.searchsorted(wanted, [batch.row_numbers[0], batch.row_numbers[-1] + 1])
        kept = np.isin(batch.row_numbers, wanted[start:end])
        features.append(batch.features.filter(kept))
        extras.append(batch.extras.filter(kept) if batch.extras.num_columns else batch.extras)
    unread = len(wanted) - sum(table.num_rows for table in features)
    if unread:
        raise InputError(f"{source}: {unread:,} of the test rows cannot be read with those types.")
    return wanted, pa.concat_tables(features), pa.concat_tables(extras)
