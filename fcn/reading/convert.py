"""From a file's cells to the values that the model takes."""

import contextlib
import dataclasses
import datetime
from collections import defaultdict
from collections.abc import Callable, Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fcn.base.errors import InputError
from fcn.reading.impressions import one_row_an_impression
from fcn.reading.pages import line_of, one_row_an_item
from fcn.reading.source.bad_rows import BadRows
from fcn.reading.source.cells import Cells, ColumnRequest, quoted
from fcn.reading.source.nested import TableColumns
from fcn.reading.spec import Batch, ReadSpec
from fcn.reading.values.labels import is_present, label_values
from fcn.reading.values.numbers import to_numbers
from fcn.reading.values.times import BAD_TIME, DAY_OR_MONTH_FIRST, rows_by_day, to_times
from fcn.reading.values.tokens import find_shortened_id, is_list, list_lengths, to_text
from fcn.schema.fields import LIST_SEPARATOR, AnyField, MultiField, NumericField, TimestampField

_MAX_IMPRESSIONS = 2**53


def convert_table(table: pa.Table, spec: ReadSpec, source: str) -> Batch:
    """Converts a table in memory as a file would be, but for `schema.impressions`. `source` names it."""
    bad_rows = BadRows(source, None if spec.keep_every_row else spec.options.max_bad_rows)
    bad_rows.format = "table"
    request = ColumnRequest(options=spec.options, names=spec.needed_columns)
    columns = TableColumns(table.schema, request, bad_rows).take(table)
    cells = Cells(columns=columns, row_numbers=np.arange(1, len(table) + 1, dtype=np.int64))
    batch, _, _ = Converter(spec, bad_rows).convert_rows(cells)
    bad_rows.close()
    return batch


class Converter:
    """Converts the cells of one file, block after block."""

    def __init__(self, spec: ReadSpec, bad_rows: BadRows) -> None:
        self._spec, self._bad_rows = spec, bad_rows
        self._non_clicks: dict[datetime.date | None, set[float]] = defaultdict(set)

    def convert(self, cells: Cells) -> Iterator[Batch]:
        """The block's impressions. Its bad rows are reported before this returns."""
        batch, clicks, impressions = self.convert_rows(cells)
        if clicks is None or impressions is None:
            return iter([batch])
        return one_row_an_impression(batch, clicks, impressions)

    def convert_rows(self, cells: Cells) -> tuple[Batch, np.ndarray | None, np.ndarray | None]:
        """The good rows and, where the schema has them, their counts of clicks and of impressions."""
        spec, schema = self._spec, self._spec.schema
        absent = {n: pa.nulls(len(cells.row_numbers)) for n in spec.needed_columns if n not in cells.columns}
        cells = dataclasses.replace(cells, columns=cells.columns | absent)
        if schema.page:
            cells = one_row_an_item(cells, spec, self._bad_rows)
        lines = line_of(cells.row_numbers) if schema.page else cells.row_numbers
        block = _Block(cells, lines, self._bad_rows)
        clicks = weights = impressions = None
        if spec.labelled:
            clicks = self._clicks(block, schema.label)
            weights = block.weights(schema.weight) if schema.weight else None
            impressions = block.impressions(schema.impressions, clicks) if schema.impressions else None
        features = pa.table({name: block.feature(name, field) for name, field in schema.fields.items()})
        extras = pa.table({name: block.text(name, schema.fields.get(name)) for name in spec.extra_columns})
        numbers = cells.row_numbers
        if block.problems:
            good = block.set_bad_rows_aside()
            features, numbers = features.filter(good), numbers[good]
            extras = extras.filter(good) if extras.num_columns else extras
            clicks, weights, impressions = (
                None if values is None else values[good] for values in (clicks, weights, impressions)
            )
        self._bad_rows.good_rows += len(numbers)
        labels = None if clicks is None else (clicks > 0).astype(np.int8)
        batch = Batch(features=features, labels=labels, weights=weights, extras=extras, row_numbers=numbers)
        return batch, clicks, impressions

    def _clicks(self, block: "_Block", name: str) -> np.ndarray:
        """Each row's label as a number. A bad label is a fault, whatever share of bad rows is allowed."""
        schema, column = self._spec.schema, block.cells.columns[name]
        with block.typed(name):
            if schema.label_is_presence:
                return is_present(column).astype(np.float64)
            values = label_values(column, block.cells.decimal_comma)
        is_empty = np.isnan(values)
        is_count = np.isfinite(values) & (values >= 0) & (values == np.floor(values))
        valid = is_count if schema.label_is_count or schema.impressions else np.isin(values, (-1, 0, 1))
        if schema.missing_label == "zero":
            valid = valid | is_empty
        clock = schema.fields.get(date_column := self._spec.date_column or "")
        if not isinstance(clock, TimestampField):
            self._check_labels(block, values, valid, None)
        else:
            for day, rows in rows_by_day(block.feature(date_column, clock).to_numpy(), clock):
                try:
                    self._check_labels(block, np.where(rows, values, 1), valid | ~rows, day)
                except InputError as error:
                    self._bad_rows.label_faults.setdefault(day, str(error))
        return np.where(valid & ~is_empty, values, 0)

    def _check_labels(
        self, block: "_Block", values: np.ndarray, valid: np.ndarray, day: datetime.date | None
    ) -> None:
        schema, name = self._spec.schema, self._spec.schema.label
        if not valid.all():
            index = int(np.argmin(valid))
            if np.isnan(values[index]):
                remedy = "If that means no click, set schema.missing_label: zero. Otherwise write 0 or 1."
            elif schema.label_is_count or schema.impressions:
                remedy = "A count of clicks is a whole number, 0 or more."
            elif values[index] >= 0 and values[index].is_integer():
                remedy = (
                    "If it counts clicks, name the column that counts impressions as schema.impressions, "
                    "or set schema.label_is_count: true."
                )
            else:
                remedy = "Write 0 or 1 (or true/false, yes/no, -1/1), or remove the row."
            raise block.error(index, f"the label {name!r} is {block.quote(name, index)}. {remedy}")
        self._non_clicks[day].update(value for value in (-1, 0) if (values == value).any())
        if len(self._non_clicks[day]) > 1:
            index = max(int(np.argmax(values == value)) for value in (-1, 0))
            raise block.error(
                index,
                f"the label {name!r} is {block.quote(name, index)}, "
                f"so the {'day' if day else 'file'} has both -1 and 0. "
                "Use one of them for a non-click, and remove rows whose outcome is unknown.",
            )


class _Block:
    """One block's cells, and the first problem found in each of its rows."""

    def __init__(self, cells: Cells, lines: np.ndarray, bad_rows: BadRows) -> None:
        self.cells, self._lines, self._bad_rows = cells, lines, bad_rows
        self.problems: dict[int, str] = {}
        self._features: dict[str, pa.Array] = {}

    def feature(self, name: str, field: AnyField) -> pa.Array:
        if name not in self._features:
            self._features[name] = self._convert(name, field)
        return self._features[name]

    def _convert(self, name: str, field: AnyField) -> pa.Array:
        with self.typed(name):
            if isinstance(field, NumericField):
                return pa.array(self._numbers(name, field))
            if isinstance(field, TimestampField):
                return pa.array(self._times(name, field))
            column = self.cells.columns[name] if isinstance(field, MultiField) else self._single(name)
            text = to_text(column, LIST_SEPARATOR)
        if shortened := find_shortened_id(column, text):
            self._bad_rows.warn(
                f"digits of {name}",
                f"column {name!r} holds ids such as {quoted(shortened)}: digits were lost in a spreadsheet "
                "or a floating-point column, so different ids look alike. Export the column as text.",
            )
        return text

    def text(self, name: str, field: AnyField | None = None) -> pa.Array:
        with self.typed(name):
            return to_text(
                self.cells.columns[name], field.separator if isinstance(field, MultiField) else ","
            )

    def weights(self, name: str) -> np.ndarray:
        with self.typed(name):
            values = to_numbers(self._single(name), decimal_comma=self.cells.decimal_comma)
        valid = (values >= 0) & (values <= np.finfo(np.float32).max)
        self._flag(name, ~valid, lambda _: "which is no weight. Give a number, 0 or more.")
        return np.where(valid, values, 0).astype(np.float32)

    def impressions(self, name: str, clicks: np.ndarray) -> np.ndarray:
        with self.typed(name):
            values = to_numbers(self._single(name), decimal_comma=self.cells.decimal_comma)
        is_count = (values >= 0) & (values < _MAX_IMPRESSIONS) & (values == np.floor(values))
        self._flag(name, ~is_count, lambda _: "which is no count. Give a whole number, 0 or more.")
        self._flag(name, values < clicks, lambda row: f"fewer than the row's {clicks[row]:,.0f} clicks.")
        return values

    def set_bad_rows_aside(self) -> np.ndarray:
        """Reports the rows that have a problem, and returns a mask of the others."""
        bad = sorted(self.problems)
        texts = [to_text(column.take(bad)).to_pylist() for column in self.cells.columns.values()]
        for index, row in zip(bad, zip(*texts, strict=True), strict=True):
            self._bad_rows.set_aside(self._lines[index], self.problems[index], ",".join(row))
        return ~np.isin(np.arange(len(self.cells.row_numbers)), bad)

    def quote(self, name: str, index: int) -> str:
        value = to_text(self.cells.columns[name].slice(index, 1))[0].as_py()
        return quoted(value) if value else "empty"

    def error(self, index: int, problem: str) -> InputError:
        return self._bad_rows.error(self._lines[index], problem)

    @contextlib.contextmanager
    def typed(self, name: str) -> Iterator[None]:
        """Turns Arrow's refusal to convert the column `name` into an error that names it."""
        try:
            yield
        except (pa.ArrowInvalid, pa.ArrowNotImplementedError, pa.ArrowTypeError) as error:
            raise InputError(
                f"{self._bad_rows.source}: column {name!r}, of type {self.cells.columns[name].type}, "
                f"cannot be read ({error}). Write it as UTF-8 text, numbers, times or a list of these."
            ) from None

    def _single(self, name: str) -> pa.Array:
        """The column with one value a row. A list of one, as in every tf.Example, is that value."""
        column = self.cells.columns[name]
        if pa.types.is_map(column.type) or pa.types.is_struct(column.type):
            raise pa.ArrowTypeError(f"declare it as `multi`, or name one of its members as `{name}.member`")
        if not is_list(column):
            return column
        lengths = list_lengths(column)
        self._flag(name, lengths > 1, lambda _: "which is a list. Declare the field as `multi`.")
        return column.flatten().take(pa.array(np.cumsum(lengths) - lengths, mask=lengths == 0))

    def _numbers(self, name: str, field: NumericField) -> np.ndarray:
        values = to_numbers(self._single(name), field.missing, self.cells.decimal_comma)
        infinite = np.isinf(values)
        if infinite.any() and field.missing:  # `inf` itself may be a marker
            marked = pc.is_in(pc.utf8_trim_whitespace(self.text(name)), pa.array(field.missing))
            values = np.where(marked.to_numpy(zero_copy_only=False), np.nan, values)
        remedy = "Write it like 1234.5, list it under the field's `missing`, or make the field categorical."
        self._flag(name, np.isinf(values), lambda _: f"which is not clearly a finite number. {remedy}")
        return values

    def _times(self, name: str, field: TimestampField) -> np.ndarray:
        def explain(index: int) -> str:
            value = self.quote(name, index)
            if "%" not in field.format and DAY_OR_MONTH_FIRST.match(value[1:]):
                raise self.error(
                    index,
                    f"column {name!r} holds {value}, which is ambiguous: day or month may come first. "
                    'Give the field a format, such as "%d/%m/%Y %H:%M" or "%m/%d/%Y".',
                )
            return f"which is no plausible {field.format} time. Mend it, or the field's `format`."

        times = to_times(self._single(name), field)
        self._flag(name, times == BAD_TIME, explain)
        return times

    def _flag(self, name: str, bad: np.ndarray, explain: Callable[[int], str]) -> None:
        """Notes a problem for each `bad` row that has none yet. `explain` takes the row's index."""
        for index in np.flatnonzero(bad).tolist():
            if index not in self.problems:
                self.problems[index] = f"column {name!r} holds {self.quote(name, index)}, {explain(index)}"
