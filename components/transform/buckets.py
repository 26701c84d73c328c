"""Applies the buckets of quantiles.py to counts, in the graph, and to an earlier model's vocabulary."""

import numpy as np
import tensorflow as tf

from fcn.components.transform.counts import TokenCounts
from fcn.components.transform.keys import TOKEN_BITS, log_bucket_tokens, search_sorted
from fcn.components.transform.quantiles import (
    LOWEST_TOKEN,
    MISSING_TOKEN,
    bucket_starts,
    numbers_of,
    quantile_fields,
)
from fcn.schema.fields import Schema


class Buckets:
    """The keys at which the buckets of all fields start."""

    def __init__(self, starts: np.ndarray) -> None:
        self.starts = np.sort(starts)

    @classmethod
    def learn(cls, counts: TokenCounts, number: int) -> "Buckets":
        """The buckets of the field with this number."""
        field_bits = number << TOKEN_BITS
        own = counts.of_field(number).without(np.array([field_bits | MISSING_TOKEN]))
        # The first bucket also takes every number below those of the training rows.
        return cls(np.r_[field_bits | LOWEST_TOKEN, own.keys[bucket_starts(own.counts)[1:]]])

    def of_keys(self, keys: np.ndarray) -> np.ndarray:
        """Each number's key becomes that of its bucket. Other keys stay."""
        start = np.r_[-1, self.starts][np.searchsorted(self.starts, keys, side="right")]
        return np.where((start ^ keys) >> TOKEN_BITS == 0, start, keys)

    def in_graph(self, keys: tf.Tensor) -> tf.Tensor:
        """`of_keys`, in TensorFlow."""
        if not len(self.starts):
            return keys
        start = tf.gather(np.r_[-1, self.starts], search_sorted(self.starts, keys, side="right"))
        other_field = tf.bitwise.right_shift(tf.bitwise.bitwise_xor(start, keys), TOKEN_BITS)
        return tf.where(tf.equal(other_field, 0), start, keys)

    def of_counts(self, counts: TokenCounts) -> TokenCounts:
        return TokenCounts.tally(self.of_keys(counts.keys), counts.counts)


def as_earlier_keys(
    keys: np.ndarray, schema: Schema, earlier_keys: np.ndarray, earlier_schema: Schema
) -> np.ndarray:
    """For a warm start: each bucket's key becomes that of the earlier model's bucket for the same numbers."""
    keys = keys.copy()
    for number in quantile_fields(schema):
        field_bits = number << TOKEN_BITS
        places = np.flatnonzero((keys >> TOKEN_BITS == number) & (keys > field_bits))
        places = places[np.argsort(keys[places])]
        inside = keys[places]
        if len(inside) < 2:
            continue
        inside[0] = inside[1] - 1  # the lowest bucket's own start is no number
        if earlier_schema.log_bucket == "quantile":
            earlier = Buckets(earlier_keys[earlier_keys >> TOKEN_BITS == number])
            keys[places] = earlier.of_keys(inside)
        else:
            numbers = tf.constant(numbers_of(inside - field_bits))
            keys[places] = field_bits | log_bucket_tokens(numbers, earlier_schema.log_bucket).numpy()
    return keys
