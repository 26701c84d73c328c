"""Looks rows up by their keys, in a table of click rates or in a side table.

Training and the SavedModel call the same functions, so a row gets the same ids in both.
"""

from collections.abc import Mapping, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import tensorflow as tf

from fcn.components.example_gen.shards import with_dictionary
from fcn.components.transform.keys import Tokenizer, search_sorted
from fcn.schema.fields import AnyField, Schema
from fcn.schema.layout import PADDING_ID

_KEY_BITS, _ROTATION = 60, 13


class Lookup(NamedTuple):
    keys: np.ndarray
    """int64, distinct and rising."""
    values: np.ndarray
    """int32, and never 0, which stands for a key that is not there."""


def column_tokens(values: tf.Tensor, field: AnyField) -> tf.Tensor:
    """int64 [n, slots]: the hash of each text, or of each item of a list. No vocabulary is involved."""
    tokenizer = _tokenizer(field)
    return tf.transpose(
        tf.reshape(tokenizer.keys({"column": values}), [len(tokenizer.places), tf.size(values)])
    )


def table_tokens(column: pa.ChunkedArray, field: AnyField) -> tf.Tensor:
    """`column_tokens` for parsed rows. Each distinct text is hashed once."""
    encoded = with_dictionary(column)
    texts = encoded.dictionary.cast(pa.large_binary()).to_numpy(zero_copy_only=False)
    with tf.device("CPU:0"):
        return tf.gather(column_tokens(tf.constant(texts, tf.string), field), encoded.indices.to_numpy())


def row_keys(tokens: Sequence[tf.Tensor]) -> tf.Tensor:
    """One key from several columns' tokens, int64 [n, slots]. It is padding where a list's item is."""
    keys = tokens[0]
    for more in tokens[1:]:
        low = tf.bitwise.left_shift(tf.bitwise.bitwise_and(keys, (1 << _KEY_BITS - _ROTATION) - 1), _ROTATION)
        rotated = tf.bitwise.bitwise_or(low, tf.bitwise.right_shift(keys, _KEY_BITS - _ROTATION))
        keys = tf.where(
            tf.minimum(keys, more) < 0, np.int64(PADDING_ID), tf.bitwise.bitwise_xor(rotated, more)
        )
    return keys


def table_keys(features: pa.Table, columns: Mapping[str, AnyField]) -> tf.Tensor:
    return row_keys([table_tokens(features[name], field) for name, field in columns.items()])


def host_variable(values: np.ndarray) -> tf.Variable:
    """On the CPU: a GPU reads neither text nor int32 from a variable, and its memory is for training."""
    with tf.device("CPU:0"):
        return tf.Variable(values, trainable=False)


class DailyLookup(tf.Module):
    """A table as it stands on each of a few days, in two variables."""

    def __init__(self, days: Sequence[Lookup]) -> None:
        super().__init__()
        # A day's number goes above its keys. The last entry is where a search for too high a key ends.
        keys = [day.keys | number << _KEY_BITS for number, day in enumerate(days)]
        self.keys = host_variable(np.concatenate([*keys, [np.iinfo(np.int64).max]]))
        self.values = host_variable(np.concatenate([*(day.values for day in days), [0]]).astype(np.int32))

    def __call__(self, keys: tf.Tensor, day: tf.Tensor | int = 0) -> tf.Tensor:
        """Each key's value on the day with this number, or 0."""
        wanted = tf.bitwise.bitwise_or(keys, tf.bitwise.left_shift(tf.cast(day, tf.int64), _KEY_BITS))
        with tf.device("CPU:0"):  # or every call would copy all keys to the GPU
            places = search_sorted(self.keys, wanted)
        return tf.where(tf.equal(tf.gather(self.keys, places), wanted), tf.gather(self.values, places), 0)


@cache
def _tokenizer(field: AnyField) -> Tokenizer:
    return Tokenizer(Schema.of_columns({"column": field}))
