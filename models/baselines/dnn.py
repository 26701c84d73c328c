"""An MLP on the embeddings (Covington et al., 2016)."""

import tensorflow as tf

from fcn.models.architecture import Architecture
from fcn.models.baselines.mlp import MLP, dense, flatten


class DNN(Architecture):
    def build(self, input_shape: tf.TensorShape) -> None:
        self.mlp = MLP(self.config)
        self.head = dense(1)

    def call(self, embeddings: tf.Tensor, training: bool | None = None) -> tf.Tensor:
        return self.head(self.mlp(flatten(embeddings), training=training))
