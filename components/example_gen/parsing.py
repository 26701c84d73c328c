"""Parses a log file into shards, once: the result is kept under a name made from the file's content."""

import datetime
import itertools
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pyarrow as pa
from pydantic import Field

from fcn.base import storage
from fcn.base.storage import Document, Record
from fcn.components.example_gen.digests import LARGE_FILE_BYTES, content_digest
from fcn.components.example_gen.row_hashes import draw_pieces, hash_rows, mix
from fcn.components.example_gen.shards import SHARD_ROWS, Shard, in_shards, write_arrow, write_outcomes
from fcn.components.parallel import Workers
from fcn.components.settings import DERIVED, NOT_FOR_READING, extra_columns
from fcn.reading.folders.partitions import partition_values
from fcn.reading.reader import LogReader, peek
from fcn.reading.sections import find_sections
from fcn.reading.source.bad_rows import BadRows
from fcn.reading.source.cells import Section, fold_name
from fcn.reading.spec import Batch, ReadSpec
from fcn.reading.values.times import rows_by_day
from fcn.schema.config import Config
from fcn.schema.fields import TimestampField
from fcn.schema.section import digest

READER_VERSION = 3  # raise it when a file gives other rows or keys than before, so that none is reused
_SUMMARY = "summary.json"
_BAD_ROWS = "bad_rows.csv"


class ShardSummary(Record):
    file: str
    day: datetime.date | None
    """The rows' day if `data.date_column` gives it, else None."""
    piece: int
    """The index of the source's share that these rows fell into."""
    rows: int
    clicks: int
    content: int
    """The sum of the rows' hashes, modulo 2⁶⁴."""
    labelled_content: int
    """Like `content`, but it also changes with a label or a weight."""
    filled: tuple[int, ...]
    """For each field, the number of rows in which it is not missing."""


class ParsedFile(Document):
    shards: tuple[ShardSummary, ...]
    warnings: tuple[str, ...]
    absent: dict[str, str] = Field(default_factory=dict)
    """The columns that the file lacks, each with the text of an error that says so."""
    label_faults: dict[datetime.date, str] = Field(default_factory=dict)
    """With `data.date_column`: the days that have a bad label, each with the text of an error."""


@dataclass(frozen=True, kw_only=True)
class Source:
    """A log file, and how its rows are read and divided."""

    path: Path
    spec: ReadSpec
    shares: tuple[float, ...]
    content: str
    """A digest of the file's bytes."""
    partitions: dict[str, str | None]
    """The values that its `key=value` folders give to columns that are read."""
    folder: Path
    """Where its shards are kept."""
    extra_columns: tuple[str, ...] = ()
    """Kept beside the shards, as text, for the gate."""

    @classmethod
    def of(cls, config: Config, path: Path, shares: tuple[float, ...]) -> "Source":
        workdir, options, column = config.folders, config.data.file_options, config.data.date_column
        schema = config.schema_.model_dump(exclude=NOT_FOR_READING | DERIVED)
        content = content_digest(config, path)
        spec = ReadSpec(
            config.schema_, options, optional=config.schema_.optional_columns - {column}, date_column=column
        )
        needed = set(map(fold_name, spec.needed_columns))
        partitions = {k: value for k, value in partition_values(path).items() if fold_name(k) in needed}
        key = digest(READER_VERSION, content, partitions, schema, options, shares, column)
        return cls(
            path=path,
            spec=spec,
            shares=shares,
            content=content,
            partitions=partitions,
            folder=workdir.parsed / key,
            extra_columns=extra_columns(config),
        )

    @property
    def date_column(self) -> str | None:
        return self.spec.date_column

    @property
    def is_parsed(self) -> bool:
        return (self.folder / _SUMMARY).exists()

    def parsed(self) -> ParsedFile:
        return ParsedFile.read(self.folder / _SUMMARY)


@dataclass(frozen=True, kw_only=True)
class _Parsed:
    """What a file, or one of its sections, gave."""

    shards: tuple[ShardSummary, ...]
    findings: BadRows
    undated: int


def parse_new(config: Config, sources: list[Source]) -> None:
    new = list({source.folder: source for source in sources if not source.is_parsed}.values())
    for source in new:
        peek(source.path, source.spec)
    parse_all(new, Workers.of(config, "ExampleGen"))


def parse_all(sources: Sequence[Source], workers: Workers) -> None:
    """A worker takes a small file, or a section of a large one."""
    large = [source for source in sources if source.path.stat().st_size >= LARGE_FILE_BYTES]
    found = workers.map(_find_sections, large, "large files")
    split = {source.folder: sections for source, sections in zip(large, found, strict=True) if sections[1:]}
    tasks = [(source, section) for source in sources for section in split.get(source.folder, [None])]
    results = workers.map(_parse_task, tasks, "files")
    for source in (source for source in large if source.folder in split):
        parts = [part for (own, _), part in zip(tasks, results, strict=True) if part and own is source]
        for later in parts[1:]:
            parts[0].findings.add(later.findings)
        parts[0].findings.close()
        _finish(source, parts)


def parse(source: Source) -> None:
    _finish(source, [_write_shards(source, None)])


def extra_file(shard: Path, source: Path, column: str) -> Path:
    """Holds a column that only the gate reads. Equal files in other partition folders share their shards."""
    in_folder = [
        value for key, value in partition_values(source).items() if fold_name(key) == fold_name(column)
    ]
    return shard.with_suffix(f".column-{digest(column, in_folder)}")


def _find_sections(source: Source) -> Sequence[Section | None]:
    return find_sections(source.path, source.spec, 2 * SHARD_ROWS)


def _parse_task(task: tuple[Source, Section | None]) -> _Parsed | None:
    if task[1]:
        return _write_shards(*task)
    parse(task[0])
    return None


def _write_shards(source: Source, section: Section | None) -> _Parsed:
    spec = source.spec
    optional = spec.optional | (set(source.extra_columns) - set(spec.needed_columns))
    reader = LogReader(
        source.path, replace(spec, extra_columns=source.extra_columns, optional=optional), section
    )
    writer = _ShardWriter(source, f"{section.numbers.start}-" if section else "")
    undated = 0
    for shard in in_shards(map(_with_extras_as_features, reader)):
        hashes, filled = hash_rows(shard.features, spec.schema)
        pieces = draw_pieces(hashes, source.shares)
        undated += len(shard)
        for day, on_day in _rows_by_day(shard, source):
            undated -= int(on_day.sum())
            for piece in range(len(source.shares)):
                rows = np.flatnonzero(on_day & (pieces == piece))
                writer.add(day, piece, shard[rows], hashes[rows], filled[:, rows])
    return _Parsed(shards=writer.finish(), findings=reader.findings, undated=undated)


def _with_extras_as_features(batch: Batch) -> Batch:
    """So they follow their rows into the shards. They come last, under names that no column has."""
    features = batch.features
    for name, column in zip(batch.extras.column_names, batch.extras.columns, strict=True):
        features = features.append_column(f"\0{name}", column)
    return replace(batch, features=features)


def _finish(source: Source, parts: Sequence[_Parsed]) -> None:
    findings, undated = parts[0].findings, sum(part.undated for part in parts)
    shards, warnings = tuple(shard for part in parts for shard in part.shards), findings.warnings
    if findings.count:
        findings.write_csv(source.folder / _BAD_ROWS)
        warnings.append(f"{source.path}: the rows that were set aside are in {source.folder / _BAD_ROWS}.")
    if undated:
        warnings.append(
            f"{source.path}: {undated:,} rows have no {source.date_column!r}, so belong to no day."
        )
    absent = {name: error for name, error in findings.absent.items() if name in source.spec.needed_columns}
    for shard, name in itertools.product(shards, findings.absent.keys() - absent.keys()):
        storage.remove(extra_file(source.folder / shard.file, source.path, name))
    summary = ParsedFile(
        shards=shards, warnings=tuple(warnings), absent=absent, label_faults=findings.label_faults
    )
    summary.write(source.folder / _SUMMARY)  # last: it marks the folder as whole


class _ShardWriter:
    """Gathers rows by day and piece, in bounded memory."""

    def __init__(self, source: Source, prefix: str) -> None:
        self._source, self._prefix = source, prefix
        self._waiting: dict[tuple[datetime.date | None, int], list[tuple[Shard, np.ndarray, np.ndarray]]]
        self._waiting = defaultdict(list)
        self._written: list[ShardSummary] = []

    def add(
        self, day: datetime.date | None, piece: int, shard: Shard, hashes: np.ndarray, filled: np.ndarray
    ) -> None:
        if not len(shard):
            return
        if self._rows((day, piece)) + len(shard) > SHARD_ROWS:
            self._write((day, piece))
        self._waiting[day, piece].append((shard, hashes, filled.sum(axis=1)))
        while sum(map(self._rows, self._waiting)) > 3 * SHARD_ROWS:
            self._write(max(self._waiting, key=self._rows))

    def finish(self) -> tuple[ShardSummary, ...]:
        for group in list(self._waiting):
            self._write(group)
        return tuple(self._written)

    def _rows(self, group: tuple[datetime.date | None, int]) -> int:
        return sum(len(shard) for shard, _, _ in self._waiting.get(group, ()))

    def _write(self, group: tuple[datetime.date | None, int]) -> None:
        shards, row_hashes, filled = zip(*self._waiting.pop(group), strict=True)
        shard, hashes = Shard.join(shards), np.concatenate(row_hashes)
        outcomes = shard.weights.view(np.uint32).astype(np.uint64) * np.uint64(2) + shard.labels.astype(
            np.uint64
        )
        summary = ShardSummary(
            file=f"{self._prefix}{len(self._written):06}.arrow",
            day=group[0],
            piece=group[1],
            rows=len(shard),
            clicks=int(np.count_nonzero(shard.labels)),
            content=int(hashes.sum()),
            labelled_content=int(mix(hashes ^ outcomes).sum()),
            filled=tuple(np.sum(filled, axis=0).tolist()),
        )
        path, fields = self._source.folder / summary.file, len(self._source.spec.schema.fields)
        replace(shard, features=shard.features.select(range(fields))).write(path)
        write_outcomes(shard, path)
        for name, column in zip(self._source.extra_columns, shard.features.columns[fields:], strict=True):
            write_arrow(pa.table({"text": column}), extra_file(path, self._source.path, name))
        self._written.append(summary)


def _rows_by_day(shard: Shard, source: Source) -> Iterator[tuple[datetime.date | None, np.ndarray]]:
    """Each day in the date column's time zone, with a mask of its rows. With no such column, None."""
    field = source.spec.schema.fields.get(source.date_column or "")
    if not isinstance(field, TimestampField):
        yield None, np.ones(len(shard), bool)
        return
    yield from rows_by_day(shard.features[source.date_column].to_numpy(), field)
