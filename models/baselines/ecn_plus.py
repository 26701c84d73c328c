"""ECN+, the variant that the FCN paper ran in production."""

import tensorflow as tf

from fcn.models.baselines.dcnv2 import DCNv2


class ECNPlus(DCNv2):
    """DCNv2 with exponential cross layers: x ← x ⊙ (x · W + b) + x."""

    @property
    def depth(self) -> int:
        return self.config.exp_layers

    def anchor(self, x1: tf.Tensor, x: tf.Tensor) -> tf.Tensor:
        return x
