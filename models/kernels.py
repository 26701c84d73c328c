"""A cross layer's passes over the batch.

Op by op, they take as long as the layer's matrix products. So for large training batches XLA fuses them, with
their gradients written out so that nothing but the inputs is kept. The products stay outside XLA, whose own
are slower on a CPU. Inference always takes the plain ops.
"""

import functools
import math
from collections.abc import Callable

import tensorflow as tf

from fcn.models.affine import Affine
from fcn.models.dropout import Mask

MIN_FUSED_CELLS = 50_000
"""Smaller batches would not win back the second that compiling takes."""

# TensorFlow never frees a graph that holds a custom gradient. Inside a function of its own, that is a small
# graph for each shape, not each training's step with its embedding table.
_traced = functools.partial(tf.function, autograph=False)
_compiled = functools.partial(tf.function, jit_compile=True, autograph=False)


def cross(
    x: tf.Tensor, anchor: tf.Tensor | None, h: Affine, mask: Mask | None, training: bool | None
) -> tf.Tensor:
    """dropout(anchor ⊙ h + x). Without an anchor, x is its own."""
    if training and _is_large(x):
        return _fused_cross(x, anchor, h, mask)
    return _cross(x, anchor, h.compute(), mask)


def column_moments(terms: tf.Tensor) -> tf.Tensor:
    """The batch's means of the terms and of their squares, stacked, in float32."""
    if _is_large(terms):
        return _fused_moments(terms)
    terms = tf.cast(terms, tf.float32)
    return tf.stack([tf.reduce_mean(terms, 0), tf.reduce_mean(tf.square(terms), 0)])


def _is_large(x: tf.Tensor) -> bool:
    return (x.shape.num_elements() or 0) >= MIN_FUSED_CELLS


def _cross(x: tf.Tensor, anchor: tf.Tensor | None, h: tf.Tensor, mask: Mask | None) -> tf.Tensor:
    crossed = (x if anchor is None else anchor) * h + x
    return crossed if mask is None else mask.apply(crossed)


@_traced
def _fused_cross(x: tf.Tensor, anchor: tf.Tensor | None, h: Affine, mask: Mask | None) -> tf.Tensor:
    @tf.custom_gradient
    def fused(x: tf.Tensor, terms: tf.Tensor, scale: tf.Tensor, shift: tf.Tensor, *other: tf.Tensor) -> tuple:
        inputs = x, other[0] if other else None, Affine(terms, scale, shift), mask
        return _forward(*inputs), lambda gradient: _backward(gradient, *inputs)

    return fused(x, *h) if anchor is None else fused(x, *h, anchor)


@_compiled
def _forward(x: tf.Tensor, anchor: tf.Tensor | None, h: Affine, mask: Mask | None) -> tf.Tensor:
    fold, h, mask = _folded(h, mask)
    crossed = _cross(fold(x), None if anchor is None else fold(anchor), h.terms * h.scale + h.shift, mask)
    return tf.reshape(tf.cast(crossed, x.dtype), x.shape)


@_compiled
def _backward(
    gradient: tf.Tensor, x: tf.Tensor, anchor: tf.Tensor | None, h: Affine, mask: Mask | None
) -> list[tf.Tensor]:
    """The gradients of x, of h's terms, scale and shift, and of the anchor if there is one."""
    vector_shape = h.scale.shape
    fold, h, mask = _folded(h, mask)
    gradient, a = fold(gradient), fold(x if anchor is None else anchor)

    def undrop(rows: slice) -> tf.Tensor:
        return gradient[rows] if mask is None else mask._replace(rows=mask.rows[rows]).apply(gradient[rows])

    d_sum = undrop(slice(None))
    d_anchor = d_sum * (h.terms * h.scale + h.shift)
    d_terms = tf.add_n(tf.unstack(d_sum * a * h.scale, axis=-2))
    sums = _column_sums(lambda rows: undrop(rows) * a[rows], h.terms)
    if x.shape.rank > len(vector_shape) + 1:
        sums = tf.reduce_sum(sums, 1)  # heads that share their scale and shift
    d_shift, d_scale = tf.unstack(tf.reshape(sums, [2, *vector_shape]))
    wide = [d_sum + d_anchor] if anchor is None else [d_sum, d_anchor]
    d_x, *d_other = (tf.reshape(tf.cast(part, x.dtype), x.shape) for part in wide)
    return [d_x, tf.cast(d_terms, x.dtype), d_scale, d_shift, *d_other]


def _folded(h: Affine, mask: Mask | None) -> tuple[Callable[[tf.Tensor], tf.Tensor], Affine, Mask | None]:
    """Views D columns as [repeats, D / repeats], so that the terms are broadcast, not copied. In float32."""

    def fold(wide: tf.Tensor) -> tf.Tensor:
        folded = tf.reshape(wide, [*wide.shape[:-1], h.repeats, h.terms.shape[-1]])
        return tf.cast(folded, tf.float32) if wide.dtype.is_floating else folded

    if mask is not None:
        mask = mask._replace(
            rows=mask.rows[..., None], factors=fold(mask.factors), offsets=fold(mask.offsets)
        )
    return fold, Affine(tf.cast(h.terms[..., None, :], tf.float32), fold(h.scale), fold(h.shift)), mask


def _column_sums(values: Callable[[slice], tf.Tensor], factors: tf.Tensor) -> tf.Tensor:
    """The sums over the batch of `values` and of `values ⊙ factors`, stacked.

    XLA fuses nothing into a reduction on a CPU, so slices of the batch are first added up in one plain pass.
    """
    size = factors.shape[0] // math.gcd(factors.shape[0], 8)
    second = tf.reshape([False, True], [2] + [1] * (factors.shape.rank - 1))
    slices = [slice(start, start + size) for start in range(0, factors.shape[0], size)]
    parts = [values(rows)[:, None] * tf.where(second, factors[rows][:, None], 1.0) for rows in slices]
    return tf.reduce_sum(tf.add_n(parts), 0)


@_traced
@tf.custom_gradient
def _fused_moments(terms: tf.Tensor) -> tuple:
    return _moments_forward(terms), lambda gradient: _moments_backward(gradient, terms)


@_compiled
def _moments_forward(terms: tf.Tensor) -> tf.Tensor:
    terms = tf.cast(terms, tf.float32)
    return _column_sums(lambda rows: terms[rows], terms) / terms.shape[0]


@_compiled
def _moments_backward(gradient: tf.Tensor, terms: tf.Tensor) -> tf.Tensor:
    d_means, d_squares = tf.unstack(gradient / terms.shape[0])
    return tf.cast(d_means + 2 * d_squares * tf.cast(terms, tf.float32), terms.dtype)
