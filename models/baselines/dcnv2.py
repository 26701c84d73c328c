"""DCNv2, in its parallel form (Wang et al., 2021)."""

import numpy as np
import tensorflow as tf
import tensorflow_recommenders as tfrs

from fcn.models.architecture import Architecture
from fcn.models.baselines.mlp import MLP, dense, flatten


class DCNv2(Architecture):
    """Cross layers x ← x₁ ⊙ (x · W + b) + x beside an MLP, joined by one linear map."""

    @property
    def depth(self) -> int:
        return self.config.lin_layers

    def anchor(self, x1: tf.Tensor, x: tf.Tensor) -> tf.Tensor:
        return x1

    def build(self, input_shape: tf.TensorShape) -> None:
        self.crosses = [tfrs.layers.dcn.Cross(kernel_initializer="glorot_normal") for _ in range(self.depth)]
        self.mlp = MLP(self.config)
        self.head = dense(1)

    def call(self, embeddings: tf.Tensor, training: bool | None = None) -> tf.Tensor:
        x = x1 = flatten(embeddings)
        for cross in self.crosses:
            x = cross(self.anchor(x1, x), x)
        return self.head(tf.concat([x, self.mlp(x1, training=training)], axis=1))

    def cross_kernels(self) -> dict[str, np.ndarray]:
        return {f"cross {depth}": cross.get_weights()[0] for depth, cross in enumerate(self.crosses, 1)}
