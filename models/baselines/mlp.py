"""The plain network that most baselines contain."""

from typing import Any

import tensorflow as tf
import tf_keras as keras

from fcn.models.layers.aggregation import NORM_EPSILON, standardise
from fcn.models.layers.dropout import HashedDropout
from fcn.models.layers.head_norm import NORM_MOMENTUM
from fcn.schema.model import ModelConfig


class MLP(keras.layers.Layer):
    """For each of `config.hidden_units`: a dense layer, batch norm if asked, ReLU and dropout."""

    def __init__(self, config: ModelConfig, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.stack: list[keras.layers.Layer] = []
        for units in config.hidden_units:
            norm = [column_norm()] if config.batch_norm else []
            self.stack += [dense(units), *norm, keras.layers.ReLU(), HashedDropout(config.dropout)]

    def call(self, x: tf.Tensor, training: bool | None = None) -> tf.Tensor:
        for layer in self.stack:
            x = layer(x, training=training)
        return x


def dense(units: int, activation: str | None = None, **options: Any) -> keras.layers.Dense:
    return keras.layers.Dense(units, activation, kernel_initializer="glorot_normal", **options)


def column_norm(**options: Any) -> keras.layers.BatchNormalization:
    """The usual batch norm. Training relies on every batch norm having this momentum."""
    return keras.layers.BatchNormalization(
        momentum=NORM_MOMENTUM, epsilon=NORM_EPSILON, synchronized=True, **options
    )


class LayerNorm(keras.layers.LayerNormalization):
    """Over the last axis.

    A server that uses oneDNN would fuse the ops of Keras's own form into one that has another epsilon.
    """

    def __init__(self, **options: Any) -> None:
        super().__init__(**options | {"epsilon": NORM_EPSILON})

    def call(self, x: tf.Tensor) -> tf.Tensor:
        normal = standardise(x)
        scaled = normal * tf.cast(self.gamma, x.dtype) if self.scale else normal
        return scaled + tf.cast(self.beta, x.dtype) if self.center else scaled


def flatten(vectors: tf.Tensor) -> tf.Tensor:
    """[n, fields, size] as [n, fields · size]."""
    return tf.reshape(vectors, [-1, vectors.shape[1] * vectors.shape[2]])
