"""DeepFM (Guo et al., 2017)."""

import tensorflow as tf

from fcn.models.architecture import Architecture
from fcn.models.baselines.dnn import DNN


class DeepFM(Architecture):
    """Σᵢ wᵢ + Σᵢ<ⱼ ⟨vᵢ, vⱼ⟩ + MLP(v). A token's row of the table holds its v and then its w."""

    @property
    def embedding_size(self) -> int:
        return self.config.embedding_dim + 1

    def build(self, input_shape: tf.TensorShape) -> None:
        self.deep = DNN(self.config)

    def call(self, embeddings: tf.Tensor, training: bool | None = None) -> tf.Tensor:
        v, w = tf.split(embeddings, [self.config.embedding_dim, 1], axis=2)
        pairs = (tf.square(tf.reduce_sum(v, 1)) - tf.reduce_sum(tf.square(v), 1)) / 2
        return tf.reduce_sum(w, 1) + tf.reduce_sum(pairs, 1, keepdims=True) + self.deep(v, training=training)
