"""Parsed rows on disk: Arrow files whose text columns hold each distinct value once."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np
import pyarrow as pa

from fcn.base import storage
from fcn.reading.spec import Batch

SHARD_ROWS = 250_000


@dataclass(frozen=True)
class Shard:
    features: pa.Table
    labels: np.ndarray
    weights: np.ndarray
    row_numbers: np.ndarray
    """Each row's place in its log file."""

    @classmethod
    def of(cls, batch: Batch) -> Self:
        rows = len(batch.row_numbers)
        labels = np.zeros(rows, np.int8) if batch.labels is None else batch.labels
        weights = np.ones(rows, np.float32) if batch.weights is None else batch.weights
        return cls(batch.features, labels, weights, batch.row_numbers)

    @classmethod
    def join(cls, shards: Sequence[Self]) -> Self:
        features = pa.concat_tables([shard.features for shard in shards])
        vectors = zip(*((shard.labels, shard.weights, shard.row_numbers) for shard in shards), strict=True)
        return cls(features, *map(np.concatenate, vectors))

    def __len__(self) -> int:
        return len(self.labels)

    def __getitem__(self, rows: np.ndarray | slice) -> Self:
        features = self.features[rows] if isinstance(rows, slice) else self.features.take(rows)
        return type(self)(features, self.labels[rows], self.weights[rows], self.row_numbers[rows])

    def compacted(self) -> Self:
        """The same rows. A few rows that were taken from a shard would drag all its distinct values along."""
        columns = [
            column.cast(column.type.value_type).dictionary_encode()
            if pa.types.is_dictionary(column.type)
            else column
            for column in self.features.columns
        ]
        return replace(self, features=pa.Table.from_arrays(columns, self.features.column_names))

    def write(self, path: Path) -> None:
        columns = [with_dictionary(column) for column in self.features.columns]
        names = [*self.features.column_names, "label", "weight", "row"]  # read by position: names may repeat
        table = pa.Table.from_arrays([*columns, self.labels, self.weights, self.row_numbers], names)
        write_arrow(table, path)

    @classmethod
    def read(cls, path: Path) -> Self:
        table = read_arrow(path)
        features = table.select(range(table.num_columns - 3))
        return cls(features, *(column.to_numpy() for column in table.columns[-3:]))


def write_outcomes(shard: Shard, path: Path) -> None:
    """Keeps the labels and weights of the shard at `path` apart too, for the steps that need no more."""
    write_arrow(pa.table({"label": shard.labels, "weight": shard.weights}), path.with_suffix(".outcomes"))


def read_outcomes(path: Path) -> tuple[np.ndarray, np.ndarray]:
    labels, weights = read_arrow(path.with_suffix(".outcomes")).columns
    return labels.to_numpy(), weights.to_numpy()


def write_arrow(table: pa.Table, path: Path) -> None:
    options = pa.ipc.IpcWriteOptions(compression="lz4")
    with (
        storage.staged(path) as file,
        file.open("wb") as sink,
        pa.ipc.new_file(sink, table.schema, options=options) as writer,
    ):
        writer.write_table(table)


def read_arrow(path: Path) -> pa.Table:
    return pa.ipc.open_file(pa.py_buffer(path.read_bytes())).read_all()


def with_dictionary(column: pa.ChunkedArray) -> pa.Array:
    """The column as one array. Text is dictionary-encoded: its distinct values, and an index for each row."""
    is_text = pa.types.is_string(column.type) or pa.types.is_large_string(column.type)
    return (column.dictionary_encode() if is_text else column).combine_chunks()


def in_shards(batches: Iterable[Batch]) -> Iterator[Shard]:
    """Regroups the batches' rows into shards of `SHARD_ROWS`, so that shards do not depend on the format."""
    waiting: list[Shard] = []
    for batch in batches:
        waiting.append(Shard.of(batch))
        while sum(map(len, waiting)) >= SHARD_ROWS:
            joined = Shard.join(waiting)
            waiting = [joined[SHARD_ROWS:]]
            yield joined[:SHARD_ROWS]
    if sum(map(len, waiting)):
        yield Shard.join(waiting)
