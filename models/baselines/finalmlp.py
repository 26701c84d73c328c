"""FinalMLP (Mao et al., 2023)."""

import math

import tensorflow as tf
import tf_keras as keras

from fcn.models.architecture import Architecture
from fcn.models.baselines.mlp import MLP, dense, flatten

_GATE_UNITS = 64


class FinalMLP(Architecture):
    """Two MLPs, each on its own gated view of the embeddings, fused as b + w₁·o₁ + w₂·o₂ + o₁ᵀ W o₂.

    W is block-diagonal, with `heads` blocks where that divides the last width. The gates are the paper's
    form without chosen user and item fields: each is computed from a learned vector.
    """

    def build(self, input_shape: tf.TensorShape) -> None:
        units = self.config.hidden_units[-1]
        heads = math.gcd(self.config.heads, units)
        self.streams = [_GatedStream(MLP(self.config)) for _ in range(2)]
        self.linear = dense(1)
        initializer = keras.initializers.RandomNormal(stddev=1 / units)
        self.bilinear = self.add_weight(
            "bilinear", [heads, units // heads, units // heads], initializer=initializer
        )

    def call(self, embeddings: tf.Tensor, training: bool | None = None) -> tf.Tensor:
        outputs = [stream(flatten(embeddings), training=training) for stream in self.streams]
        o1, o2 = (tf.reshape(output, [-1, *self.bilinear.shape[:2]]) for output in outputs)
        product = tf.reduce_sum(tf.einsum("nhi,hij->nhj", o1, self.bilinear) * o2, [1, 2])
        return self.linear(tf.concat(outputs, axis=1)) + product[:, None]


class _GatedStream(keras.layers.Layer):
    def __init__(self, mlp: MLP) -> None:
        super().__init__()
        self.mlp = mlp

    def build(self, input_shape: tf.TensorShape) -> None:
        self.context = self.add_weight("context", [1, _GATE_UNITS], initializer="glorot_normal")
        self.hidden = dense(_GATE_UNITS, "relu")
        self.gate = dense(input_shape[-1], "sigmoid")

    def call(self, x: tf.Tensor, training: bool | None = None) -> tf.Tensor:
        gate = 2 * self.gate(self.hidden(tf.convert_to_tensor(self.context)))
        return self.mlp(gate * x, training=training)
