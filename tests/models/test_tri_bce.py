import numpy as np
import pytest
import tensorflow as tf
from scipy.special import expit
from sklearn.metrics import log_loss

from fcn.models import TriBCE
from fcn.models.fusion import fuse

RANDOM = np.random.default_rng(0)
LOGITS = RANDOM.normal(0, 2, (20, 2)).astype(np.float32)
LABELS = RANDOM.integers(0, 2, 20)


@pytest.mark.parametrize("fusion", ["logits", "probabilities"])
def test_the_weighted_loss_against_scikit_learn(fusion):
    weights = np.arange(20.0)
    fused = expit(LOGITS.mean(1)) if fusion == "logits" else expit(LOGITS).mean(1)
    primary, *towers = (log_loss(LABELS, p, sample_weight=weights) for p in (fused, *expit(LOGITS).T))
    expected = primary + sum(max(0, tower - primary) * tower for tower in towers)
    assert expected > primary
    assert float(TriBCE(fusion)(LABELS, LOGITS, weights).total) == pytest.approx(expected, rel=1e-5)
    assert float(TriBCE(fusion, "zero")(LABELS, LOGITS, weights).total) == pytest.approx(primary, rel=1e-5)


@pytest.mark.parametrize(("weights", "follows"), [("constant", True), ("differentiable", False)])
def test_only_the_papers_reading_follows_the_papers_gradient_formula(weights, follows):
    towers = tf.constant(expit(LOGITS))
    with tf.GradientTape() as tape:
        tape.watch(towers)
        losses = TriBCE("probabilities", weights)(LABELS, tf.math.log(towers / (1 - towers)))
    p, w = towers.numpy(), losses.tower_weights.numpy()
    fused = p.mean(1, keepdims=True)
    positive, negative = -(1 / (2 * fused) + w / p), 1 / (2 * (1 - fused)) + w / (1 - p)
    expected = np.where(LABELS[:, None], positive, negative) / len(LABELS)
    assert np.allclose(tape.gradient(losses.total, towers), expected, rtol=1e-3) == follows


def test_confident_towers_keep_a_finite_logit():
    logits = tf.constant([[200.0, 200], [-200, -200], [200, -200]])
    np.testing.assert_allclose(fuse(logits, "probabilities"), [200, -200, 0], atol=1e-4)


def test_a_batch_without_weight_has_no_loss():
    assert float(TriBCE()(LABELS, LOGITS, np.zeros(20)).total) == 0
