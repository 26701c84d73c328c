"""How a cross layer mixes its input's columns: Eq. (6), and the square matrix that it replaces."""

from typing import Any

import tensorflow as tf
import tf_keras as keras

from fcn.models.layers.affine import Affine

NORM_EPSILON = 1e-5


@keras.utils.register_keras_serializable("fcn")
class LowCostAggregation(keras.layers.Layer):
    """Low-cost aggregation, which mixes D columns with half of a square matrix. Eq. (6).

        c      = x · W            W is D × D/2
        c′     = γ ⊙ c + β
        LCA(x) = [c ‖ c′]

    The equation has a bias inside c. As in the authors' code, the cross layer adds one afterwards instead.

    Args:
        layer_norm: Normalise c before γ and β.

    Input and output: [n, D] or [n, heads, D], with D even.
    """

    def __init__(self, layer_norm: bool = False, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.layer_norm = layer_norm

    def build(self, input_shape: tf.TensorShape) -> None:
        width = input_shape[-1]
        if width % 2:
            raise ValueError(f"Low-cost aggregation needs an even number of columns, but got {width}.")
        self.kernel = self.add_weight("kernel", [width, width // 2], initializer="glorot_normal")
        self.gamma = self.add_weight("gamma", [width // 2], initializer="ones", experimental_autocast=False)
        self.beta = self.add_weight("beta", [width // 2], initializer="zeros", experimental_autocast=False)
        self.built = True

    def call(self, x: tf.Tensor) -> tf.Tensor:
        return self.as_affine(x).compute()

    def as_affine(self, x: tf.Tensor) -> Affine:
        return self.expand(project(x, self.kernel))  # c = x · W

    def expand(self, c: tf.Tensor) -> Affine:
        """[c ‖ c′] = [1 ‖ γ] ⊙ [c ‖ c] + [0 ‖ β]."""
        return Affine(
            terms=tf.concat([c, standardise(c)], -1) if self.layer_norm else c,
            scale=tf.concat([tf.ones(self.gamma.shape), self.gamma], 0),
            shift=tf.concat([tf.zeros(self.beta.shape), self.beta], 0),
        )

    def get_config(self) -> dict[str, Any]:
        return super().get_config() | {"layer_norm": self.layer_norm}


class FullAggregation(keras.layers.Layer):
    """h = x · W with a square W, as in the paper's "full" variants."""

    def build(self, input_shape: tf.TensorShape) -> None:
        self.kernel = self.add_weight("kernel", [input_shape[-1]] * 2, initializer="glorot_normal")
        self.built = True

    def as_affine(self, x: tf.Tensor) -> Affine:
        return self.expand(project(x, self.kernel))

    def expand(self, c: tf.Tensor) -> Affine:
        return Affine(terms=c, scale=tf.ones(c.shape[-1:]), shift=tf.zeros(c.shape[-1:]))


def project(x: tf.Tensor, kernel: tf.Variable) -> tf.Tensor:
    """x · kernel, for x of [n, D] or [n, heads, D]."""
    kernel = tf.cast(kernel, x.dtype)
    if x.shape.rank == 2:
        return tf.matmul(x, kernel)
    # One tall product is much faster than the small ones of a broadcast matmul.
    tall = tf.matmul(tf.reshape(x, [-1, x.shape[-1]]), kernel)
    return tf.reshape(tall, [-1, x.shape[1], kernel.shape[1]])


def standardise(c: tf.Tensor) -> tf.Tensor:
    """Layer norm without its scale and shift, computed in float32."""
    exact = tf.cast(c, tf.float32)
    centred = exact - tf.reduce_mean(exact, -1, keepdims=True)
    variance = tf.reduce_mean(tf.square(centred), -1, keepdims=True)
    return tf.cast(centred * tf.math.rsqrt(variance + NORM_EPSILON), c.dtype)
