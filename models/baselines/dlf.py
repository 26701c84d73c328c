"""DLF (Wang et al., "Dynamic Low-Order-Aware Fusion for CTR Prediction", SIGIR 2025).

This is the default model of the authors' code, github.com/Keffee/DLF. It has the paper's three blocks, but
concatenates their outputs and adds a plain residual. The paper also describes attention between the blocks
and a gate on the residual, which that model does not have.
"""

import tensorflow as tf
import tf_keras as keras

from fcn.models.architecture import Architecture
from fcn.models.baselines.dnn import DNN
from fcn.models.baselines.mlp import MLP, LayerNorm, dense, flatten
from fcn.schema.model import ModelConfig

_VECTORS_PER_BLOCK = 16
_RANK = 24


class DLF(Architecture):
    """`lin_layers` of three blocks each. Every MLP has one hidden layer, the first of `hidden_units`."""

    def build(self, input_shape: tf.TensorShape) -> None:
        config = self.config.model_copy(update={"hidden_units": self.config.hidden_units[:1]})
        self.interactions = [_Interaction(config) for _ in range(config.lin_layers)]
        self.deep = DNN(config)

    def call(self, embeddings: tf.Tensor, training: bool | None = None) -> tf.Tensor:
        e = embeddings
        for layer in self.interactions:
            e = layer(e, embeddings, training=training)
        return self.deep(e, training=training)


class _Interaction(keras.layers.Layer):
    """E ← LayerNorm([product(E, E) ‖ product(E¹, E) ‖ W E] + E), where E¹ is the embeddings.

    E has a vector in each row. Where two numbers of rows differ, a linear map of the rows makes them equal.
    """

    def __init__(self, config: ModelConfig) -> None:
        super().__init__()
        self.high_order, self.low_order = _Product(config), _Product(config)
        self.implicit = _MixRows(_VECTORS_PER_BLOCK)
        self.residual = _MixRows(3 * _VECTORS_PER_BLOCK, only_to_resize=True)
        self.norm = LayerNorm()

    def build(self, input_shape: tf.TensorShape) -> None:
        self.first = _MixRows(input_shape[1], only_to_resize=True)

    def call(self, e: tf.Tensor, e1: tf.Tensor, training: bool | None = None) -> tf.Tensor:
        high = self.high_order(e, e, training=training)
        low = self.low_order(self.first(e1), e, training=training)
        return self.norm(tf.concat([high, low, self.implicit(e)], axis=1) + self.residual(e))


class _Product(keras.layers.Layer):
    """product(A, E) = MLP(LayerNorm(A · Eᵀ · W)). W has `_RANK` columns, so A · Eᵀ is never formed."""

    def __init__(self, config: ModelConfig) -> None:
        super().__init__()
        self.compress = _MixRows(_RANK)
        self.norm = LayerNorm()
        self.mlp = MLP(config)
        self.out = dense(_VECTORS_PER_BLOCK * config.embedding_dim)

    def call(self, a: tf.Tensor, e: tf.Tensor, training: bool | None = None) -> tf.Tensor:
        products = flatten(tf.matmul(a, self.compress(e), transpose_b=True))
        vectors = self.out(self.mlp(self.norm(products), training=training))
        return tf.reshape(vectors, [-1, _VECTORS_PER_BLOCK, e.shape[2]])


class _MixRows(keras.layers.Layer):
    """Wᵀ E: `rows` weighted sums of E's rows. With `only_to_resize`, an E of that height stays as it is."""

    def __init__(self, rows: int, only_to_resize: bool = False) -> None:
        super().__init__()
        self.rows = rows
        self.only_to_resize = only_to_resize

    def build(self, input_shape: tf.TensorShape) -> None:
        self.kernel = None
        if input_shape[1] != self.rows or not self.only_to_resize:
            self.kernel = self.add_weight("kernel", [input_shape[1], self.rows], initializer="glorot_normal")

    def call(self, e: tf.Tensor) -> tf.Tensor:
        return e if self.kernel is None else tf.einsum("njd,jk->nkd", e, self.kernel)
