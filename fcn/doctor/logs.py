"""Reads the start of a few log files, and estimates the job's size. No large file is read whole."""

import contextlib
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc

from fcn.base.errors import InputError
from fcn.components.days.calendar import choose_days
from fcn.doctor.findings import Finding, amount, ok, warning
from fcn.reading.locate import expand, find_dated_logs, find_days
from fcn.reading.proposal.sample import take_sample
from fcn.reading.reader import LogReader, absent_from_all, peek
from fcn.reading.spec import ReadSpec
from fcn.schema.config import Config
from fcn.schema.fields import LIST_SEPARATOR, CategoricalField, MultiField, RecentClicksField, Schema

_FILES, _BATCHES = 4, 2


@dataclass(frozen=True, kw_only=True)
class JobSize:
    rows: int
    table_rows: int


def check_logs(config: Config) -> tuple[Finding, JobSize]:
    """Raises what a run would raise for these files."""
    files, warnings = _files_of_next_run(config)
    schema, options = config.schema_, config.data.file_options
    spec = ReadSpec(schema, options, optional=schema.optional_columns - {config.data.date_column})
    tried = list(dict.fromkeys([files[-1], *files[:: math.ceil(len(files) / (_FILES - 1))]]))
    tables, absences = [], []
    for file in tried:
        reader = LogReader(file, spec)
        with contextlib.closing(iter(reader)) as batches:
            if start := [batch.features for batch in itertools.islice(batches, _BATCHES)]:
                tables += start
                absences.append(reader.absent)
    if errors := absent_from_all(absences):
        raise InputError(next(iter(errors.values())))
    if not tables:
        raise InputError(f"{files[-1]} has no rows. Check that the logs were written whole.")
    _peek_at_side_tables(config)

    sample = pa.concat_tables(tables)
    rows = max(sample.num_rows, take_sample(files, options, lambda name: name == schema.label).total_rows)
    size = amount(sum(file.stat().st_size for file in files))
    found = (
        f"The next run reads {len(files):,} file{'s' * (len(files) > 1)} of {size}, "
        f"with about {rows:,} rows. A sample from {len(tried)} fits the schema."
    )
    job = JobSize(rows=rows, table_rows=estimate_table_rows(schema, sample, rows))
    if warnings:
        remedy = "Add the logs, or list the days in data.skip_days."
        return warning("logs", " ".join([found, *warnings]), remedy), job
    return ok("logs", found), job


def estimate_table_rows(schema: Schema, sample: pa.Table, rows: int) -> int:
    """Lets each field's distinct tokens go on growing as they did from half the sample to all of it."""
    total = sum(past.buckets for past in schema.past_clicks.values() if isinstance(past, RecentClicksField))
    for name, field in schema.embedded(joined=False).fields.items():
        if not isinstance(field, CategoricalField | MultiField):
            continue
        tokens = sample[name].cast(pa.large_string())
        if isinstance(field, MultiField):
            for separator in (LIST_SEPARATOR, field.separator):
                tokens = pc.list_flatten(pc.split_pattern(tokens, separator))
        half, whole = (max(1, len(pc.unique(part))) for part in (tokens[: len(tokens) // 2], tokens))
        scale = rows / sample.num_rows
        grown = whole * scale ** min(1, math.log2(whole / half))
        frequent_enough = len(tokens) * scale / (field.min_count or schema.min_count)
        total += round(min(grown, frequent_enough, field.max_tokens or schema.max_tokens or math.inf))
    return total


def _files_of_next_run(config: Config) -> tuple[list[Path], Sequence[str]]:
    data = config.data
    if not data.logs or data.date_column:
        return expand([data.logs] if data.logs else [*data.train, *data.valid, *data.test]), ()
    logs = find_dated_logs(data.logs)
    _, days, warnings = choose_days(data, logs.days, logs.unfinished, None)
    return [file for day in days for file in logs.days[day]], warnings


def _peek_at_side_tables(config: Config) -> None:
    logs = config.schema_
    for name, table in config.data.tables.items():
        if not (fields := {column: field for column, field in logs.joined.items() if field.table == name}):
            continue
        snapshots = list(find_days(table.path).values()) if "{date" in table.path else [expand([table.path])]
        if not snapshots:
            raise InputError(f"data.tables.{name}: no file matches {table.path}. Check the path.")
        keys = {own: logs.fields[key] for own, key in zip(table.own_key, table.key, strict=True)}
        peek(snapshots[-1][0], ReadSpec(Schema.of_columns(keys | fields), table.file_options, labelled=False))
