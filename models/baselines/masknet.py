"""MaskNet (Wang et al., "Introducing Feature-Wise Multiplication to CTR Ranking Models", DLP-KDD 2021)."""

import itertools

import tensorflow as tf
import tf_keras as keras

from fcn.models.architecture import Architecture
from fcn.models.baselines.mlp import LayerNorm, dense, flatten
from fcn.models.layers.dropout import HashedDropout


class MaskNet(Architecture):
    """The serial form: a mask block for each of `hidden_units`. The first takes the LayerNorm(eᵢ)."""

    def build(self, input_shape: tf.TensorShape) -> None:
        _, fields, size = input_shape
        self.normalise = LayerNorm(center=False, scale=False)
        self.scale = self.add_weight("scale", [fields, size], initializer="ones")
        self.shift = self.add_weight("shift", [fields, size], initializer="zeros")
        widths = itertools.pairwise([fields * size, *self.config.hidden_units])
        self.blocks = [_MaskBlock(inputs, units, self.config.dropout) for inputs, units in widths]
        self.head = dense(1)

    def call(self, embeddings: tf.Tensor, training: bool | None = None) -> tf.Tensor:
        x1 = flatten(embeddings)
        x = flatten(self.normalise(embeddings) * self.scale + self.shift)
        for block in self.blocks:
            x = block(x1, x, training=training)
        return self.head(x)


class _MaskBlock(keras.layers.Layer):
    """x ← ReLU(LayerNorm(W (mask ⊙ x))), with the instance-guided mask W₂ ReLU(W₁ x₁ + β₁) + β₂."""

    def __init__(self, inputs: int, units: int, dropout: float) -> None:
        super().__init__()
        self.aggregation = dense(inputs, "relu")
        self.projection = dense(inputs)
        self.linear = dense(units, use_bias=False)
        self.norm = LayerNorm()
        self.dropout = HashedDropout(dropout)

    def call(self, x1: tf.Tensor, x: tf.Tensor, training: bool | None = None) -> tf.Tensor:
        mask = self.projection(self.aggregation(x1))
        return self.dropout(tf.nn.relu(self.norm(self.linear(mask * x))), training=training)
