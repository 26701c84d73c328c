"""Logistic regression."""

import tensorflow as tf

from fcn.models.architecture import Architecture


class Logistic(Architecture):
    """A bias plus one weight for each token, which is an embedding of size 1."""

    @property
    def embedding_size(self) -> int:
        return 1

    def build(self, input_shape: tf.TensorShape) -> None:
        self.bias = self.add_weight("bias", [1], initializer="zeros")

    def call(self, embeddings: tf.Tensor, training: bool | None = None) -> tf.Tensor:
        return tf.reduce_sum(embeddings, 1) + self.bias
