"""From raw values to token keys: the part of the Transform graph that needs no vocabulary.

A key is one int64: the field's number in the high bits, the token in the rest. Columns that are treated alike
are joined first, so the graph has a handful of operations however many columns there are.
"""

import bisect
import datetime
import re
import zoneinfo
from collections.abc import Mapping
from functools import cache, partial

import numpy as np
import tensorflow as tf

from fcn.components.transform.lists import repeated_by_weight, split_weights, unbracketed
from fcn.components.transform.quantiles import number_tokens
from fcn.schema.fields import (
    LIST_SEPARATOR,
    MISSING_TIME,
    AnyField,
    CategoricalField,
    MultiField,
    NumericField,
    Schema,
    TimestampField,
)
from fcn.schema.layout import PADDING_ID, token_fields
from fcn.schema.spellings import (
    BASIC_PATTERN,
    BASIC_REWRITE,
    BOOLEAN_SPELLINGS,
    HIVE_LIST_SEPARATOR,
    TOKEN_PATTERN,
    TOKEN_REWRITE,
)

# The other 13 bits of a positive int64 number the field. Among a million tokens of one field,
# the chance that any two share a hash is 1 in 2,000.
TOKEN_BITS = 50
_DROPPED = -1  # a segment sum ignores this segment
_DAY = 86_400
_ZERO_BUCKET = 1 << (TOKEN_BITS - 1)  # buckets can be negative; tokens cannot


def input_dtype(field: AnyField) -> tf.DType:
    if isinstance(field, TimestampField):
        return tf.int64
    return tf.float64 if isinstance(field, NumericField) else tf.string


def missing_value(field: AnyField) -> object:
    return {tf.int64: MISSING_TIME, tf.float64: np.nan, tf.string: b""}[input_dtype(field)]


class Tokenizer:
    """Turns columns of raw values into keys.

    A slot is one of the ids in a row. The result is flat: all of one slot's keys, then the next slot's.
    Columns may differ in length, which `rank` needs and which lets a shard send each distinct value once.
    """

    def __init__(self, schema: Schema) -> None:
        self.schema = schema
        self._groups: dict[AnyField, list[str]] = {}
        for column, field in schema.fields.items():
            rules = field.model_copy(update={"min_count": None, "max_tokens": None})
            self._groups.setdefault(rules, []).append(column)
        in_row = [(number, f.column) for number, f in enumerate(token_fields(schema)) for _ in range(f.width)]
        places: dict[str, list[int]] = {column: [] for column in schema.fields}
        for place, (_, column) in enumerate(in_row):
            places[column].append(place)
        self.places = [
            place
            for columns in self._groups.values()
            for nth_places in zip(*(places[column] for column in columns), strict=True)
            for place in nth_places
        ]
        """Each slot's place in a row of ids."""
        self.columns = [in_row[place][1] for place in self.places]
        """Each slot's column."""
        self._field_bits = np.array([in_row[place][0] for place in self.places], np.int64) << TOKEN_BITS

    def keys(self, columns: Mapping[str, tf.Tensor]) -> tf.Tensor:
        tokens = _join(
            [
                slot_tokens
                for field, names in self._groups.items()
                for slot_tokens in self._tokens(_join([columns[name] for name in names]), field)
            ]
        )
        ends = tf.cumsum(self.lengths(columns))
        slots = search_sorted(ends, tf.range(tf.size(tokens)), side="right")
        # Padding is all ones, so it stays what it is.
        return tf.bitwise.bitwise_or(tokens, tf.gather(self._field_bits, slots))

    def lengths(self, columns: Mapping[str, tf.Tensor]) -> tf.Tensor:
        """The number of values in each slot."""
        shapes: dict[str, tf.Tensor] = {}
        for names in self._groups.values():
            shapes |= zip(names, tf.shape_n([columns[name] for name in names]), strict=True)
        return _join([shapes[name] for name in self.columns])

    def _tokens(self, values: tf.Tensor, field: AnyField) -> list[tf.Tensor]:
        if isinstance(field, CategoricalField):
            texts = _tidy(values, field.missing, keep_layout=bool(field.prefix))
            return [_hash(tf.strings.substr(texts, 0, field.prefix, "UTF8_CHAR") if field.prefix else texts)]
        if isinstance(field, MultiField):
            return [_item_tokens(values, field)]
        if isinstance(field, NumericField):
            return [_bucket_tokens(values, field, self.schema)]
        return _time_tokens(values, field)


def search_sorted(rising: tf.Tensor | np.ndarray, values: tf.Tensor, side: str = "left") -> tf.Tensor:
    """`tf.searchsorted` for values of any shape, in a third of its ops."""
    search = tf.raw_ops.UpperBound if side == "right" else tf.raw_ops.LowerBound
    places = search(sorted_inputs=tf.reshape(rising, [1, -1]), values=tf.reshape(values, [1, -1]))
    return tf.reshape(places, tf.shape(values))


def _join(tensors: list[tf.Tensor]) -> tf.Tensor:
    return tf.concat(tensors, axis=0)


def _hash(texts: tf.Tensor) -> tf.Tensor:
    hashed = partial(tf.strings.to_hash_bucket_fast, num_buckets=1 << TOKEN_BITS)
    tokens = hashed(texts)
    for word, spellings in BOOLEAN_SPELLINGS.items():  # on the hashes, which are cheaper to compare
        tokens = tf.where(_is_in(tokens, hashed(spellings)), hashed(word), tokens)
    return tokens


def _is_in(values: tf.Tensor, listed: tuple[object, ...] | tf.Tensor) -> tf.Tensor:
    return tf.reduce_any(tf.equal(values[:, None], tf.convert_to_tensor(listed, values.dtype)), axis=1)


def _tidy(texts: tf.Tensor, missing: tuple[str, ...], keep_layout: bool = False) -> tf.Tensor:
    """Gives each token one spelling. example_gen/row_hashes.py follows the same rules in Arrow.

    `keep_layout` leaves times as they are written, for a caller that then counts characters.
    """
    pattern, rewrite = (BASIC_PATTERN, BASIC_REWRITE) if keep_layout else (TOKEN_PATTERN, TOKEN_REWRITE)
    texts = tf.strings.strip(texts)
    # Few texts match, and finding them is five times as quick as a replacement that changes nothing.
    odd = tf.where(tf.strings.regex_full_match(texts, pattern))
    respelt = tf.strings.regex_replace(tf.gather_nd(texts, odd), pattern, rewrite)
    texts = tf.tensor_scatter_nd_update(texts, odd, respelt)
    markers = tuple(re.sub(pattern, rewrite, marker) for marker in missing)
    return tf.where(_is_in(texts, markers), "", texts) if missing else texts


def _item_tokens(texts: tf.Tensor, field: MultiField) -> tf.Tensor:
    """Every list's first item, then every list's second, and so on; padded."""
    if field.missing:  # a marker such as `[deleted]` is no list
        texts = tf.where(_is_in(texts, field.missing), "", texts)
    separator = "".join(f"\\x{{{ord(c):x}}}" if re.match(r"\W", c) else c for c in field.separator)
    lists = tf.strings.regex_replace(unbracketed(texts), f"{separator}|{HIVE_LIST_SEPARATOR}", LIST_SEPARATOR)
    indices, items, _ = tf.raw_ops.StringSplitV2(input=lists, sep=LIST_SEPARATOR)
    if field.weighted:
        items, weights = split_weights(items)
        items = tf.where(weights > 0, items, "")
    items = _tidy(items, field.missing)
    filled = tf.reshape(tf.where(tf.not_equal(items, "")), [-1])
    rows = tf.cast(tf.gather(indices[:, 0], filled), tf.int32)
    position_in_list = tf.range(tf.size(rows)) - search_sorted(rows, rows)
    lists_count = tf.size(texts)
    places = tf.where(position_in_list < field.max_items, position_in_list * lists_count + rows, _DROPPED)
    # A segment sum serves as a scatter. It leaves 0 in empty places, which the offset turns into PADDING_ID.
    scatter = partial(
        tf.math.unsorted_segment_sum, segment_ids=places, num_segments=field.max_items * lists_count
    )
    tokens = scatter(_hash(tf.gather(items, filled)) - PADDING_ID) + PADDING_ID
    if not field.weighted:
        return tokens
    by_list = [
        tf.transpose(tf.reshape(values, [field.max_items, lists_count]))
        for values in (tokens, scatter(tf.gather(weights, filled)))
    ]
    return tf.reshape(tf.transpose(repeated_by_weight(by_list[0], by_list[1], field.slots)), [-1])


def _bucket_tokens(numbers: tf.Tensor, field: NumericField, schema: Schema) -> tf.Tensor:
    missing = tf.math.is_nan(numbers)
    rounded = tf.cast(numbers, tf.float32)  # as a tf.Example holds it: a value on an edge must stay on it
    if field.missing_numbers:
        missing |= _is_in(rounded, field.missing_numbers)
    if field.valid_range:
        missing |= (rounded < field.valid_range[0]) | (rounded > field.valid_range[1])
    numbers = tf.where(missing, np.float64(0), numbers)
    if field.edges:
        edges = tf.constant(field.edges, tf.float32)
        tokens = tf.searchsorted(edges, tf.cast(numbers, tf.float32), out_type=tf.int64) + _ZERO_BUCKET
    elif schema.log_bucket == "quantile":
        tokens = number_tokens(numbers)  # buckets.py makes buckets of them
    else:
        tokens = log_bucket_tokens(numbers, schema.log_bucket)
    return tokens if schema.missing_number == "zero" else tf.where(missing, np.int64(0), tokens)


def log_bucket_tokens(numbers: tf.Tensor, variant: str) -> tf.Tensor:
    """⌊ln²x⌋ above 2. Up to 2, the `code` variant keeps each whole number apart."""
    small = numbers if variant == "code" else np.float64(1)
    unrounded = tf.where(numbers > 2, tf.square(tf.math.log(numbers)), small)
    limit = np.float64(_ZERO_BUCKET - 1)
    return tf.cast(tf.maximum(tf.minimum(unrounded, limit), -limit), tf.int64) + _ZERO_BUCKET  # it truncates


def _time_tokens(times: tf.Tensor, field: TimestampField) -> list[tf.Tensor]:
    seconds = times // field.units_per_second
    changes, offsets = _utc_offsets(field.timezone)
    local = seconds + tf.gather(offsets, search_sorted(changes, seconds, side="right"))
    weekday = (local // _DAY + 3) % 7  # Monday is 0; 1970 began on a Thursday
    parts = {"hour": local % _DAY // 3600, "weekday": weekday, "weekend": weekday // 5}
    missing = tf.equal(times, MISSING_TIME)
    return [tf.where(missing, np.int64(0), parts[part] + 1) for part in dict.fromkeys(field.derive)]


@cache
def _utc_offsets(timezone: str) -> tuple[np.ndarray, np.ndarray]:
    """The instants from 1970 to 2100 at which the zone's offset changes, and the offsets around them."""
    zone = zoneinfo.ZoneInfo(timezone)

    def offset(instant: int) -> int:
        return int(
            (
                datetime.datetime.fromtimestamp(instant, zone).utcoffset() or datetime.timedelta()
            ).total_seconds()
        )

    changes, offsets = [0], [offset(0), offset(0)]
    for day_end in range(_DAY, 130 * 365 * _DAY, _DAY):
        if offset(day_end) != offsets[-1]:
            day = range(day_end - _DAY, day_end + 1)
            changes.append(day[bisect.bisect_left(day, True, key=lambda t: offset(t) != offsets[-1])])
            offsets.append(offset(day_end))
    return np.array(changes, np.int64), np.array(offsets, np.int64)
