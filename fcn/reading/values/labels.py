"""Labels, as programs and databases write them."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fcn.reading.values.numbers import to_numbers
from fcn.reading.values.tokens import to_text
from fcn.schema.plain_values import MISSING_WORDS

_LABEL_WORDS = {"true": 1, "t": 1, "yes": 1, "y": 1, "false": 0, "f": 0, "no": 0, "n": 0}


def label_values(column: pa.Array, decimal_comma: bool = False) -> np.ndarray:
    """Each label as a number, with words such as `yes` as 1 or 0. NaN if empty, infinite if it is neither."""
    encoded = to_text(column).dictionary_encode()
    words = pc.utf8_lower(pc.utf8_trim_whitespace(encoded.dictionary)).to_pylist()
    numbers = to_numbers(encoded.dictionary, decimal_comma=decimal_comma)
    values = [_LABEL_WORDS.get(word, number) for word, number in zip(words, numbers, strict=True)]
    return np.array(values, np.float64)[encoded.indices.to_numpy()]


def is_present(column: pa.Array) -> np.ndarray:
    """Marks the values that are not empty, nor a word for null."""
    words = pc.utf8_lower(pc.utf8_trim_whitespace(to_text(column)))
    return ~pc.is_in(words, pa.array(MISSING_WORDS)).to_numpy(zero_copy_only=False)
