"""Rows of ids on disk, read in order or shuffled, never all at once. Needs no TensorFlow.

A shard is two files: `<name>.ids` holds rows of little-endian 32-bit cells (the ids, the label, the weight's
bits), and `<name>.json`, written last, describes them.
"""

import itertools
import math
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fcn.base import storage
from fcn.base.errors import InputError

BUFFER_BYTES = 128 << 20
BLOCKS_PER_BUFFER = 256
_ROWS_READ_IN_ORDER = 1 << 16
_ROWS_IN_CACHE = 1 << 12
_CELL = np.dtype("<i4")


class IdBatch(NamedTuple):
    ids: np.ndarray
    """int32 [n, width]."""
    labels: np.ndarray
    """int8 [n]."""
    weights: np.ndarray
    """float32 [n]; ones where the logs have none."""


class _Shard(storage.Document):
    name: str
    rows: int
    clicks: int
    cells: int


def write_shard(
    folder: Path, name: str, ids: np.ndarray, labels: np.ndarray, weights: np.ndarray | None = None
) -> None:
    weight_bits = (np.ones(len(ids), "<f4") if weights is None else np.asarray(weights, "<f4")).view(_CELL)
    with storage.staged(folder / f"{name}.ids") as staging, staging.open("wb") as file:
        # A copy of all the rows would take as long as writing them.
        for first in range(0, len(ids), _ROWS_IN_CACHE):
            rows = slice(first, first + _ROWS_IN_CACHE)
            cells = np.empty((len(ids[rows]), ids.shape[1] + 2), _CELL)
            cells[:, :-2], cells[:, -2], cells[:, -1] = ids[rows], labels[rows], weight_bits[rows]
            file.write(cells.tobytes())
    shard = _Shard(name=name, rows=len(ids), clicks=int(np.count_nonzero(labels)), cells=ids.shape[1] + 2)
    shard.write(folder / f"{name}.json")


class IdShards:
    """The shards in some folders, in order of their names. A missing folder has no rows."""

    def __init__(self, *folders: Path | str) -> None:
        files = [
            file for folder in map(storage.at, folders) if folder.exists() for file in folder.glob("*.ids")
        ]
        found = [(file, _Shard.read(file.with_suffix(".json"))) for file in files]
        found.sort(key=lambda pair: pair[1].name)
        self.files = [file for file, shard in found if shard.rows]
        self._shards = [shard for _, shard in found if shard.rows]
        self._starts = np.cumsum([0, *(shard.rows for shard in self._shards)])
        self.rows = int(self._starts[-1])
        self.clicks = sum(shard.clicks for shard in self._shards)
        self._last_read: tuple[list[tuple[int, int]], np.ndarray] | None = None

    def batches(self, size: int) -> Iterator[IdBatch]:
        """Every row once, in order. Only the last batch may be short."""
        at_once = size * math.ceil(_ROWS_READ_IN_ORDER / size)
        for start in range(0, self.rows, at_once):
            cells = self._read([(start, min(start + at_once, self.rows))])
            yield from (_columns(cells[first : first + size]) for first in range(0, len(cells), size))

    def shuffled(
        self, size: int, seed: int | tuple[int, ...], *, reader: int = 0, readers: int = 1
    ) -> Iterator[IdBatch]:
        """Full batches without end: every row once in a random order, then again in another.

        Each of several `readers` reads only its own share of the rows.
        """
        if self.rows < readers:
            raise InputError(f"{self.rows} training rows are too few for {readers} worker(s). Add data.")
        random = np.random.default_rng(seed)
        left = np.empty((0, self._shards[0].cells), _CELL)
        while True:
            for spans in self._plan_buffers(random, reader, readers):
                cells = self._read(spans)
                order = random.spawn(readers)[reader].permutation(len(cells))
                taken = 0
                while len(left) + len(order) - taken >= size:
                    rows = order[taken : taken + size - len(left)]
                    yield _columns(np.concatenate([left, cells.take(rows, axis=0)]))
                    left, taken = left[:0], taken + len(rows)
                left = np.concatenate([left, cells[order[taken:]]])

    def _plan_buffers(
        self, random: np.random.Generator, reader: int, readers: int
    ) -> Iterator[list[tuple[int, int]]]:
        """The spans of rows that make up each buffer of one pass.

        Only a buffer is shuffled at a time, and logs are sorted by time. So that each buffer spans them all,
        the rows are cut into consecutive periods, and every buffer takes one random block of each period.
        """
        row_bytes = self._shards[0].cells * _CELL.itemsize
        buffers = math.ceil(self.rows * row_bytes / (BUFFER_BYTES * readers))
        periods = max(1, min(BLOCKS_PER_BUFFER, self.rows // (buffers * readers)))
        blocks = np.arange(periods * buffers * readers).reshape(periods, -1)
        edges = np.linspace(0, self.rows, blocks.size + 1).round().astype(np.int64)
        for buffer in random.permuted(blocks, axis=1).T[reader::readers]:
            yield list(zip(edges[buffer].tolist(), edges[buffer + 1].tolist(), strict=True))

    def _read(self, spans: list[tuple[int, int]]) -> np.ndarray:
        """Rows in an object store that fit into one buffer are kept, and so fetched once for all epochs."""
        spans = _joined(spans)
        if self._last_read and self._last_read[0] == spans:
            return self._last_read[1]
        self._last_read = None
        cells = np.empty((sum(stop - start for start, stop in spans), self._shards[0].cells), _CELL)
        filled = 0
        for index, pieces in itertools.groupby(self._pieces(spans), key=lambda piece: piece[0]):
            ranges = []
            for _, first, rows in pieces:
                ranges.append((first * cells.strides[0], cells[filled : filled + rows].data.cast("B")))
                filled += rows
            if not storage.read_ranges(self.files[index], ranges):
                raise InputError(f"{self.files[index]} is cut short. Remove its folder and run again.")
        if len(cells) == self.rows and not storage.is_local(self.files[0]):
            self._last_read = spans, cells
        return cells

    def _pieces(self, spans: Iterable[tuple[int, int]]) -> Iterator[tuple[int, int, int]]:
        """Cuts spans at the shards' borders, into (shard, first row in it, rows)."""
        for start, stop in spans:
            while start < stop:
                index = int(np.searchsorted(self._starts, start, side="right")) - 1
                end = min(stop, int(self._starts[index + 1]))
                yield index, start - int(self._starts[index]), end - start
                start = end


def _joined(spans: Iterable[tuple[int, int]]) -> list[tuple[int, int]]:
    """Joins the spans that touch, since each costs an object store a request."""
    joined: list[tuple[int, int]] = []
    for start, stop in spans:
        joined.append((joined.pop()[0] if joined and joined[-1][1] == start else start, stop))
    return joined


def _columns(cells: np.ndarray) -> IdBatch:
    return IdBatch(
        ids=np.ascontiguousarray(cells[:, :-2]),
        labels=cells[:, -2].astype(np.int8),
        weights=cells[:, -1].copy().view("<f4"),
    )
