"""RFM (Tian et al., "Rotative Factorization Machines", KDD 2024), as in github.com/RUCAIBox/RFM."""

import tensorflow as tf
import tf_keras as keras

from fcn.models.architecture import Architecture
from fcn.models.baselines.fields import FieldwiseDense, join_heads, split_heads
from fcn.models.baselines.mlp import LayerNorm, dense, flatten
from fcn.models.layers.dropout import HashedDropout
from fcn.schema.model import ModelConfig

_HEADS = 2
_AMPLIFIER_UNITS, _GROUP_SIZE = 128, 8


class RFM(Architecture):
    """The embeddings are angles θ, which `lin_layers` rotate. A small network then learns the modulus.

    r     = LayerNorm(cos θ + cos(W e))        the second term keeps the first order
    p     = LayerNorm(sin θ + sin(W e))
    logit = head(GroupNorm(ReLU(U r + b))) + head(GroupNorm(ReLU(U p + b)))
    """

    def build(self, input_shape: tf.TensorShape) -> None:
        size = self.config.embedding_dim
        self.rotations = [_SelfAttentiveRotation(self.config) for _ in range(self.config.lin_layers)]
        self.first_order = dense(size)
        self.norms = [LayerNorm(), LayerNorm()]
        self.dropout = HashedDropout(self.config.dropout)
        self.amplifier = dense(_AMPLIFIER_UNITS, "relu")
        self.group_norms = [LayerNorm(), LayerNorm()]
        self.head = dense(1)

    def call(self, embeddings: tf.Tensor, training: bool | None = None) -> tf.Tensor:
        theta = embeddings
        for rotation in self.rotations:
            theta = rotation(theta, training=training)
        first_order = self.first_order(embeddings)
        logits = []
        for part, norm, group_norm in zip((tf.cos, tf.sin), self.norms, self.group_norms, strict=True):
            x = flatten(norm(part(theta) + part(first_order)))
            x = self.amplifier(self.dropout(x, training=training))
            groups = tf.reshape(x, [-1, _AMPLIFIER_UNITS // _GROUP_SIZE, _GROUP_SIZE])
            logits.append(self.head(flatten(group_norm(groups))))
        return tf.add_n(logits)


class _SelfAttentiveRotation(keras.layers.Layer):
    """Attention between angles. Each field has its own matrices for its query q, key k and value v.

    αᵢⱼ = sigmoid(w · cos(qᵢ − kⱼ))        in each head
    θᵢ  ← LayerNorm([Σⱼ αᵢⱼ vⱼ for each head] + W θᵢ)
    """

    def __init__(self, config: ModelConfig) -> None:
        super().__init__()
        size = config.embedding_dim
        self.query, self.key, self.value = (FieldwiseDense(size) for _ in range(3))
        self.w = self.add_weight("w", [size // _HEADS], initializer="glorot_normal")
        self.residual = dense(size, use_bias=False)
        self.norm = LayerNorm()
        self.dropout = HashedDropout(config.dropout)

    def call(self, theta: tf.Tensor, training: bool | None = None) -> tf.Tensor:
        q, k = split_heads(self.query(theta), _HEADS), split_heads(self.key(theta), _HEADS)
        v = split_heads(self.dropout(self.value(theta), training=training), _HEADS)
        # cos(q − k) = cos q cos k + sin q sin k, which makes the scores one matrix product.
        queries = tf.concat([self.w * tf.cos(q), self.w * tf.sin(q)], axis=-1)
        keys = tf.concat([tf.cos(k), tf.sin(k)], axis=-1)
        attention = tf.sigmoid(tf.matmul(queries, keys, transpose_b=True))
        rotated = join_heads(tf.matmul(attention, v))
        return self.norm(rotated + self.residual(self.dropout(theta, training=training)))
