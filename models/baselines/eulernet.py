"""EulerNet (Tian et al., "Adaptive Feature Interaction Learning via Euler's Formula", SIGIR 2023)."""

import tensorflow as tf
import tf_keras as keras

from fcn.models.architecture import Architecture
from fcn.models.baselines.mlp import LayerNorm, dense, flatten
from fcn.models.layers.dropout import HashedDropout

_LEAST_SQUARE = 1e-8  # keeps the logarithm of the modulus finite


class EulerNet(Architecture):
    """Field j is the complex vector rⱼ + i pⱼ = μⱼ exp(i eⱼ), which `lin_layers` transform.

    The logit is one linear map of the last r, plus the same map of the last p.
    """

    def build(self, input_shape: tf.TensorShape) -> None:
        _, fields, size = input_shape
        self.mu = self.add_weight("mu", [fields, 1], initializer="ones", experimental_autocast=False)
        self.interactions = [
            _EulerInteraction(fields, size, self.config.dropout) for _ in range(self.config.lin_layers)
        ]
        self.head = dense(1)

    def call(self, embeddings: tf.Tensor, training: bool | None = None) -> tf.Tensor:
        angles = tf.cast(embeddings, tf.float32)  # 16 bits would round the cosine of a small angle to 1
        r, p = self.mu * tf.cos(angles), self.mu * tf.sin(angles)
        for layer in self.interactions:
            r, p = layer(r, p, training=training)
        return self.head(flatten(r)) + self.head(flatten(p))


class _EulerInteraction(keras.layers.Layer):
    """Multiplies the inputs λⱼ exp(i θⱼ) with learned exponents α, and adds a dense layer's output.

        lₖ = exp(Σⱼ αⱼₖ ln λⱼ + δ′ₖ)        ψₖ = Σⱼ αⱼₖ θⱼ + δₖ
        r  ← LayerNorm(l cos ψ + ReLU(W r + b))
        p  ← LayerNorm(l sin ψ + ReLU(W p + b))

    It has as many outputs as fields, and starts with each as its own field. All is float32.
    """

    def __init__(self, fields: int, size: int, dropout: float) -> None:
        super().__init__(dtype="float32")
        self.orders = self.add_weight("orders", [fields, fields], initializer="identity")
        self.modulus_bias = self.add_weight("modulus_bias", [fields, size], initializer="zeros")
        self.phase_bias = self.add_weight("phase_bias", [fields, size], initializer="zeros")
        self.implicit = dense(fields * size, "relu", dtype="float32")
        self.real_norm, self.imaginary_norm = LayerNorm(dtype="float32"), LayerNorm(dtype="float32")
        self.dropout = HashedDropout(dropout, dtype="float32")

    def call(self, r: tf.Tensor, p: tf.Tensor, training: bool | None = None) -> tuple[tf.Tensor, tf.Tensor]:
        def explicit(part: tf.Tensor) -> tf.Tensor:
            return tf.einsum("njd,jk->nkd", self.dropout(part, training=training), self.orders)

        def implicit(part: tf.Tensor) -> tf.Tensor:
            mixed = self.implicit(self.dropout(flatten(part), training=training))
            return tf.reshape(mixed, [-1, *part.shape[1:]])

        log_lambda = tf.math.log(tf.square(r) + tf.square(p) + _LEAST_SQUARE) / 2
        modulus = tf.exp(explicit(log_lambda) + self.modulus_bias)
        psi = explicit(tf.atan2(p, r)) + self.phase_bias
        return (
            self.real_norm(modulus * tf.cos(psi) + implicit(r)),
            self.imaginary_norm(modulus * tf.sin(psi) + implicit(p)),
        )
