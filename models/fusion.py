"""From the towers' logits to one prediction."""

import tensorflow as tf


def fuse(logits: tf.Tensor, fusion: str) -> tf.Tensor:
    """The logit [n] of the towers' mean `logits` (the authors' code) or `probabilities` (the paper)."""
    if fusion not in ("logits", "probabilities"):
        raise ValueError(f"`fusion` must be 'logits' or 'probabilities', but is {fusion!r}.")
    if fusion == "logits" or logits.shape[1] == 1:
        return tf.reduce_mean(logits, 1)
    # log(p / (1 − p)), from logarithms throughout, so that a confident tower does not round to 0 or 1.
    click, no_click = tf.math.log_sigmoid(logits), tf.math.log_sigmoid(-logits)
    return tf.reduce_logsumexp(click, 1) - tf.reduce_logsumexp(no_click, 1)
