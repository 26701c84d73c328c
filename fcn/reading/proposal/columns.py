"""Decides a column's type from its name and its sampled values."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fcn.reading.proposal.leaks import find_leak
from fcn.reading.proposal.lists import ListColumn, find_list
from fcn.reading.proposal.names import hint
from fcn.reading.proposal.sample import Sample
from fcn.reading.proposal.time_columns import DAY, TimeColumn, find_time_column
from fcn.reading.source.cells import quoted
from fcn.reading.values.numbers import to_numbers
from fcn.schema.fields import LIST_SEPARATOR
from fcn.schema.plain_values import MISSING_WORDS

_PANDAS_INDEX = re.compile(r"__index_level_[0-9]+__|Unnamed: [0-9]+")
_ROWS_TO_JUDGE = 50
_MAX_MARKERS = 3
_MAX_DIRT = 0.05
_MAX_BAD_ROWS = 0.0005
_MAX_STRAY_WORDS = 20
_DAYS_FOR_WEEKDAYS = 14  # with fewer, a weekday is only another name for one day


@dataclass(frozen=True, kw_only=True)
class Decision:
    """What becomes of one column."""

    field: dict[str, Any] | None
    """As in `schema.fields`, or None if the column is left out."""
    note: str
    """What was seen of the field, or why the column is left out."""
    times: TimeColumn | None = None


def decide(name: str, sample: Sample, labels: np.ndarray) -> Decision:
    """Chooses the field for the column `name`. `labels` marks the sampled clicks, to find leaks by."""
    if _PANDAS_INDEX.fullmatch(name):
        return Decision(field=None, note="the index that pandas saved")
    tokens = sample.tokens(name)
    is_present = pc.invert(pc.is_in(pc.utf8_lower(tokens), pa.array(MISSING_WORDS)))
    values = tokens.filter(is_present)
    codes = tokens.dictionary_encode().indices.to_numpy()
    where = "" if sample.is_complete else " in the sample"
    if not codes.any() and not len(values):
        return Decision(field=None, note=f"empty{where}")
    is_list = name in sample.lists
    if sample.format == "tfrecord" and hint(name) != "list":  # where every value is a list
        is_list = bool(pc.any(pc.match_substring(values, LIST_SEPARATOR)).as_py())
    times = find_time_column(name, values) if len(values) and not is_list else None
    if not codes.any() and (sample.is_complete or not times):  # a long log's first rows share their hour
        return Decision(field=None, note=f"constant{where}")
    numbers = to_numbers(tokens, decimal_comma=sample.decimal_comma)
    if reason := find_leak(codes, numbers, is_present.to_numpy(zero_copy_only=False), labels):
        return Decision(field=None, note=f"gives the label away: {reason}")
    if times:
        return _as_time(times, sample.is_complete)

    distinct = len(pc.unique(values))
    if not is_list and _are_amounts(name, tokens, numbers, sample.decimal_comma):
        return _as_numeric(tokens, numbers)
    if listed := find_list(name, values, is_typed=is_list):
        return _as_list(listed)
    if len(values) >= _ROWS_TO_JUDGE and distinct >= 0.99 * len(values):
        return Decision(field=None, note="a row id or free text: its values do not repeat")
    note = f"{len(pc.unique(tokens.filter(pc.not_equal(tokens, '')))):,} values"
    if hint(name) == "amount" and len(words := tokens.filter(np.isinf(numbers))):
        note += f"; not numeric, since it holds {quoted(words[0].as_py())}"
    return Decision(field={"type": "categorical"}, note=note)


def _as_time(times: TimeColumn, is_complete: bool) -> Decision:
    if len(times.formats) > 1:
        formats = " or ".join(f'"{spelling}"' for spelling in times.formats[:2])
        return Decision(
            field=None, note=f"a time, but ambiguous: add it as a timestamp with the format {formats}"
        )
    has_clock = "%H" in times.formats[0] or (times.seconds % DAY).any()
    has_hours = times.hours > 1 or (has_clock and not is_complete)
    derive = ["hour"] if has_hours else []
    if times.days >= _DAYS_FOR_WEEKDAYS:
        derive.append("weekday")
    if not derive:
        return Decision(field=None, note="a date: too few days to learn weekdays from", times=times)
    field = {"type": "timestamp", "format": times.formats[0], "derive": derive}
    return Decision(field=field, note="in UTC, unless you add a timezone", times=times)


def _are_amounts(name: str, tokens: pa.StringArray, numbers: np.ndarray, decimal_comma: bool) -> bool:
    """Whether the numbers measure or count something, rather than name it as ids and codes do."""
    finite, words = numbers[np.isfinite(numbers)], tokens.filter(np.isinf(numbers))
    distinct = np.unique(finite)
    if hint(name) in ("id", "list") or len(distinct) < 3:
        return False
    if len(words) > _MAX_DIRT * len(tokens) and (_markers(words) is None or len(distinct) < 10):
        return False
    if len(words) > _MAX_BAD_ROWS * len(tokens) and len(pc.unique(words)) > _MAX_STRAY_WORDS:
        return False  # too many to be set aside, and too varied to be listed as missing
    if pc.any(pc.match_substring_regex(tokens, r"^(0[0-9]+|[0-9]{16,}|[0-9.,]+E\+[1-9][0-9])$")).as_py():
        return False  # only an id has a leading zero, or so many digits
    if hint(name) == "amount":
        return True
    if not decimal_comma and pc.any(pc.match_substring_regex(tokens, r"^[0-9]+,[0-9]+$")).as_py():
        return False  # a list of two, more likely
    if (distinct != np.floor(distinct)).any():
        return True
    if len(distinct) == len(finite) and np.median(np.diff(distinct)) == 1:
        return False  # a row number
    # Counts crowd at the low end and thin out. Codes and ids lie anywhere in their range.
    low, median, high = distinct[0], np.median(finite), distinct[-1]
    starts_densely = -3 <= low <= 2 and distinct[:8][-1] - low <= 8 and len(distinct) >= 6
    if starts_densely and median - low <= (high - low) / 5:
        return True
    return len(distinct) > 200 and np.quantile(finite, 0.99) > 5 * max(median, 1)


def _markers(words: pa.StringArray) -> list[str] | None:
    """The few words, such as `?` or `unknown`, that stand for a missing number. None if they are no such."""
    found = pc.unique(words)
    has_digits = pc.any(pc.match_substring_regex(found, "^[^#]*[0-9]")).as_py()  # but `#DIV/0!` is a word
    return None if len(found) > _MAX_MARKERS or has_digits else sorted(found.to_pylist())


def _as_numeric(tokens: pa.StringArray, numbers: np.ndarray) -> Decision:
    finite = numbers[np.isfinite(numbers)]
    field: dict[str, Any] = {"type": "numeric"}
    if 0 < len(words := pc.unique(tokens.filter(np.isinf(numbers)))) <= _MAX_STRAY_WORDS:
        field["missing"] = sorted(words.to_pylist())
    return Decision(field=field, note=f"{finite.min():,.10g} to {finite.max():,.10g}")


def _as_list(column: ListColumn) -> Decision:
    distinct = len(pc.unique(column.items))
    if not distinct:
        return Decision(field=None, note="its lists are all empty")
    if len(column.items) >= _ROWS_TO_JUDGE and distinct >= 0.95 * len(column.items):
        return Decision(field=None, note="a list whose items do not repeat")
    if distinct > 100 and pc.all(pc.match_substring_regex(column.items, r"^-?[0-9]*\.[0-9]")).as_py():
        return Decision(field=None, note="a list of measurements, which are no tokens")
    note = f"{distinct:,} items"
    if column.lengths.max() > 2 * column.field["max_items"]:
        note += f"; lists have up to {column.lengths.max():,}"
    return Decision(field=column.field, note=note)
