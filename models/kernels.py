"""A cross layer's passes over the batch."""

import tensorflow as tf

from fcn.models.affine import Affine
from fcn.models.dropout import Mask


def cross(x: tf.Tensor, anchor: tf.Tensor | None, h: Affine, mask: Mask | None) -> tf.Tensor:
    """dropout(anchor ⊙ h + x). Without an anchor, x is its own."""
    crossed = (x if anchor is None else anchor) * h.compute() + x
    return crossed if mask is None else mask.apply(crossed)


def column_moments(terms: tf.Tensor) -> tf.Tensor:
    """The batch's means of the terms and of their squares, stacked, in float32."""
    terms = tf.cast(terms, tf.float32)
    return tf.stack([tf.reduce_mean(terms, 0), tf.reduce_mean(tf.square(terms), 0)])
