"""The one reader of users' logs."""

import contextlib
import dataclasses
import itertools
from collections.abc import Callable, Generator, Iterator, Sequence
from pathlib import Path

import pyarrow as pa

from fcn.base.errors import InputError
from fcn.reading.convert import Converter
from fcn.reading.folders.partitions import partition_values
from fcn.reading.formats.avro import read_avro
from fcn.reading.formats.columnar import read_orc, read_parquet
from fcn.reading.formats.delimited import read_delimited
from fcn.reading.formats.json_lines import looks_like_json, read_json_lines
from fcn.reading.formats.opening import binary_format, byte_range, open_bytes
from fcn.reading.formats.tfrecord import read_tfrecord
from fcn.reading.source.bad_rows import BadRows
from fcn.reading.source.cells import AbsentColumnError, Cells, ColumnRequest, Section, fold_name
from fcn.reading.source.lines import Lines, read_lines
from fcn.reading.spec import Batch, ReadSpec

_BINARY_READERS = {"parquet": read_parquet, "orc": read_orc, "avro": read_avro, "tfrecord": read_tfrecord}


class LogReader:
    """Streams a file's rows in order, in bounded memory. No batch is empty; an empty file gives none.

    Damage and too many bad rows may show only at the file's end, so use nothing before the iteration ends.
    The reader of a `section` leaves it to its caller to join the sections' `findings`, and to close them.
    """

    def __init__(self, path: Path, spec: ReadSpec, section: Section | None = None) -> None:
        self._path, self._spec, self._section = path, spec, section
        self._bad_rows = self._new_bad_rows()

    def __iter__(self) -> Generator[Batch, None, None]:
        spec, schema = self._spec, self._spec.schema
        bad_rows = self._bad_rows = self._new_bad_rows()
        request = ColumnRequest(
            options=spec.options,
            names=spec.needed_columns,
            column_order=schema.columns,
            outcomes=schema.outcomes,
            optional=spec.optional,
            section=self._section,
        )
        converter = Converter(spec, bad_rows)
        with contextlib.closing(read_cells(self._path, request, bad_rows)) as blocks:
            for cells in blocks:
                batches = converter.convert(cells)
                if not self._section:
                    bad_rows.check_start()
                yield from filter(len, batches)
        if not self._section:
            bad_rows.close()

    @property
    def findings(self) -> BadRows:
        return self._bad_rows

    @property
    def rows(self) -> int:
        """The file's rows that were read, without the bad ones."""
        return self._bad_rows.good_rows

    @property
    def bad_rows(self) -> int:
        return self._bad_rows.count

    @property
    def absent(self) -> dict[str, str]:
        """The optional columns that the file lacks, each with the text of an error that says so."""
        return self._bad_rows.absent

    @property
    def warnings(self) -> list[str]:
        """The warnings so far. Each names the file, and one of them reports any bad rows."""
        return self._bad_rows.warnings

    def _new_bad_rows(self) -> BadRows:
        return BadRows(
            str(self._path), None if self._spec.keep_every_row else self._spec.options.max_bad_rows
        )


def peek(path: Path, spec: ReadSpec) -> dict[str, str] | None:
    """Reads the file's first two batches, so that most faults raise before the long work starts.

    Returns the optional columns that are known to be absent by then, or None if the file has no rows.
    """
    reader = LogReader(path, spec)
    with contextlib.closing(iter(reader)) as batches:
        return reader.absent if list(itertools.islice(batches, 2)) else None


def absent_from_all(files: Sequence[dict[str, str]]) -> dict[str, str]:
    """Of each file's `LogReader.absent`, the columns that none of the files has."""
    if not files:
        return {}
    return {name: error for name, error in files[0].items() if all(name in absent for absent in files)}


def read_parts(paths: Sequence[Path], spec: ReadSpec, warn: Callable[[str], None]) -> Iterator[Batch]:
    """Reads the parts of one table. A field may be absent from some of them, but not from all."""
    if len(paths) > 1:
        spec = dataclasses.replace(spec, optional=spec.schema.optional_columns)
    absences = []
    for path in paths:
        reader = LogReader(path, spec)
        yield from reader
        for warning in reader.warnings:
            warn(warning)
        if reader.rows:
            absences.append(reader.absent)
    if errors := absent_from_all(absences):
        raise AbsentColumnError(next(iter(errors.values())))
    for name in dict.fromkeys(name for absent in absences for name in absent):
        count = sum(name in absent for absent in absences)
        warn(f"{count} of {len(paths)} files have no column {name!r}, so it is missing in their rows.")


def read_cells(path: Path, request: ColumnRequest, bad_rows: BadRows) -> Generator[Cells, None, None]:
    """Yields the file's cells block by block, with the columns that its `key=value` folders give."""
    partitions = partition_values(path)
    by_folded_name = {fold_name(name): value for name, value in partitions.items()}
    request = dataclasses.replace(request, in_folders=frozenset(by_folded_name))
    from_folders = [name for name in request.names or partitions if fold_name(name) in by_folded_name]
    with contextlib.closing(_read_file(path, request, bad_rows)) as blocks:
        for cells in blocks:
            in_file = set(map(fold_name, cells.columns)) if from_folders else set()
            for name in from_folders:
                if fold_name(name) not in in_file:
                    value = pa.scalar(by_folded_name[fold_name(name)], pa.string())
                    cells.columns[name] = pa.repeat(value, len(cells.row_numbers))
            yield cells


def _read_file(path: Path, request: ColumnRequest, bad_rows: BadRows) -> Generator[Cells, None, None]:
    declared = request.options.format
    with open_bytes(path) as stream:
        found = binary_format(stream, bad_rows.source)
        if declared not in ("auto", found) and (found or declared in _BINARY_READERS) and stream.peek(1):
            raise InputError(
                f"{path}: this is {found or 'text'}, but data.format is {declared}. Remove that key."
            )
        if found:
            bad_rows.format = found
            yield from _BINARY_READERS[found](stream, request, bad_rows)
            return
        blocks = read_lines(stream, request.options.encoding, bad_rows)
        if (first := _from_first_text(blocks)) is None:
            return
        if section := request.section:  # the file's first block then only tells the format and the columns
            blocks = read_lines(byte_range(stream, section.offsets), "utf-8", bad_rows, section.numbers.start)
        if declared == "jsonl" or (declared == "auto" and looks_like_json(first)):
            bad_rows.format = bad_rows.format or "jsonl"
            yield from read_json_lines(
                blocks if section else itertools.chain([first], blocks), request, bad_rows
            )
        else:
            bad_rows.format = "csv"
            yield from read_delimited(first, blocks, request, bad_rows)


def _from_first_text(blocks: Iterator[Lines]) -> Lines | None:
    """The first block that is not blank, without its leading blank lines."""
    for block in blocks:
        if len(filled := block.without_blanks()):
            return block[int(filled.numbers[0] - block.numbers[0]) :]
    return None
