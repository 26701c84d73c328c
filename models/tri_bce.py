"""The loss that supervises each tower beside their fusion."""

from typing import Any, NamedTuple

import tensorflow as tf
import tensorflow_recommenders as tfrs
import tf_keras as keras

from fcn.models.fusion import fuse
from fcn.models.replicas import sum_over_replicas


class Losses(NamedTuple):
    total: tf.Tensor
    fused: tf.Tensor
    towers: tf.Tensor
    tower_weights: tf.Tensor


@keras.utils.register_keras_serializable("fcn")
class TriBCE(keras.layers.Layer, tfrs.tasks.Task):
    """L + Σₜ max(0, Lₜ − L) · Lₜ, where L is the BCE of the fused prediction and Lₜ that of tower t.

    Takes labels [n] and the towers' logits [n, towers]. The losses are weighted means over the global batch,
    in float32. `tower_weights` is `differentiable` (the authors' code), `constant` (the paper's derivation)
    or `zero` (plain BCE).

        loss = TriBCE()(labels, FCN({"kind": "fcn_p"})(embeddings)).total
    """

    def __init__(self, fusion: str = "logits", tower_weights: str = "differentiable", **kwargs: Any) -> None:
        super().__init__(**kwargs | {"dtype": "float32", "autocast": False})
        if tower_weights not in ("differentiable", "constant", "zero"):
            raise ValueError(f"`tower_weights` is differentiable, constant or zero, not {tower_weights!r}.")
        self.fusion = fusion
        self.tower_weights = tower_weights
        self.ranking = tfrs.tasks.Ranking(loss=_summed_bce)
        self.ranking._autocast = False  # Ranking takes no dtype, and would round the logits to 16 bits

    def call(self, labels: tf.Tensor, logits: tf.Tensor, sample_weight: tf.Tensor | None = None) -> Losses:
        labels, logits = tf.reshape(tf.cast(labels, tf.float32), [-1]), tf.cast(logits, tf.float32)
        weights = tf.ones_like(labels) if sample_weight is None else tf.cast(sample_weight, tf.float32)
        weights = tf.reshape(weights, [-1])
        predictions = tf.concat([fuse(logits, self.fusion)[:, None], logits], axis=1)
        sums = self.ranking(labels, predictions, weights, compute_metrics=False)
        sums = sum_over_replicas(tf.concat([sums, tf.reduce_sum(weights, keepdims=True)], 0))
        means = tf.math.divide_no_nan(sums[:-1], sums[-1])
        fused, towers = means[0], means[1:]

        tower_weights = tf.nn.relu(towers - fused)
        if self.tower_weights == "zero" or logits.shape[1] == 1:
            tower_weights = tf.zeros_like(towers)
        elif self.tower_weights == "constant":
            tower_weights = tf.stop_gradient(tower_weights)
        return Losses(fused + tf.reduce_sum(tower_weights * towers), fused, towers, tower_weights)

    def get_config(self) -> dict[str, Any]:
        return super().get_config() | {"fusion": self.fusion, "tower_weights": self.tower_weights}


def _summed_bce(y_true: tf.Tensor, y_pred: tf.Tensor, sample_weight: tf.Tensor) -> tf.Tensor:
    """One weighted sum for each column of logits."""
    signs = 1 - 2 * y_true[:, None]
    return tf.reduce_sum(sample_weight[:, None] * tf.nn.softplus(signs * y_pred), 0)
