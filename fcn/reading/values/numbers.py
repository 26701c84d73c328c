"""Numbers, as programs and spreadsheets write them."""

import re
from collections.abc import Collection

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fcn.reading.values.tokens import to_text
from fcn.schema.plain_values import (
    MISSING_WORDS,
    WITH_COMMA,
    WITH_POINT,
    read_with_comma,
    read_with_point,
)

_PLAIN = r"^[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:e[+-]?[0-9]+)?$"
_EITHER_WAY = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_TRUTH = {"true": 1.0, "false": 0.0}


def to_numbers(column: pa.Array, missing: Collection[str] = (), decimal_comma: bool = False) -> np.ndarray:
    """The column as float64: NaN where a value is missing, and infinite where it is no usable number.

    Args:
        missing: Further spellings of a missing value.
        decimal_comma: Reads `1,234` as 1.234 unless the column's other values say otherwise.
    """
    kind = column.type
    if pa.types.is_integer(kind) or pa.types.is_boolean(kind) or pa.types.is_float64(kind):
        return column.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
    text = to_text(column)  # float32 too: its 0.1 must not become 0.10000000149
    try:
        return without_empties(text).cast(pa.float64()).to_numpy(zero_copy_only=False)
    except pa.ArrowInvalid:
        encoded = text.dictionary_encode()
        return _read_spellings(encoded.dictionary, missing, decimal_comma)[encoded.indices.to_numpy()]


def without_empties(text: pa.StringArray) -> pa.StringArray:
    """Empty text as null, without copying the text."""
    if text.offset:
        text = pa.concat_arrays([text])
    filled = pc.binary_length(text).cast(pa.bool_())
    return pa.Array.from_buffers(pa.string(), len(text), [filled.buffers()[1], *text.buffers()[1:]])


def _read_spellings(spellings: pa.StringArray, missing: Collection[str], decimal_comma: bool) -> np.ndarray:
    """The slow path, for a column's distinct texts: thousands marks, decimal commas and missing words."""
    words = pc.utf8_lower(pc.replace_substring(pc.utf8_trim_whitespace(spellings), "−", "-"))
    markers = pa.array([*MISSING_WORDS, *(marker.strip().lower() for marker in missing)])
    absent = pc.is_in(words, markers).to_numpy(zero_copy_only=False)
    plain = pc.match_substring_regex(words, _PLAIN).to_numpy(zero_copy_only=False)
    values = np.where(absent, np.nan, np.inf)
    values[plain] = words.filter(plain).cast(pa.float64()).to_numpy()
    if (plain | absent).all():
        return values

    # `1,234` and `1.234` can be read two ways. The column's other values may tell which.
    texts, doubtful, marks = words.to_pylist(), [], set()
    points_group = False
    for index in np.flatnonzero(~absent):
        text = texts[index]
        if _EITHER_WAY.fullmatch(text):
            doubtful.append(index)
        elif plain[index] or WITH_POINT.fullmatch(text):
            values[index] = read_with_point(text)
            marks |= {"."} if "." in text or "," in text else set()
        elif WITH_COMMA.fullmatch(text):
            values[index] = read_with_comma(text)
            marks.add(",")
            points_group |= "." in text
        else:
            values[index] = _TRUTH.get(text, np.inf)
    for index in doubtful:
        text = texts[index]
        if "," in text and (marks == {","} or (decimal_comma and not marks)):
            values[index] = float(text.replace(",", "."))
        elif "," in text and marks == {"."} and not decimal_comma:
            values[index] = float(text.replace(",", ""))
        elif "," in marks:
            values[index] = float(text.replace(".", "")) if points_group and marks == {","} else np.inf
    return values
