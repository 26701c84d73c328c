import numpy as np
import pytest
import tensorflow as tf

from fcn.models.training import kernels
from fcn.models.training.optimizer import PenalisedAdam


@pytest.mark.parametrize(("sparse", "fused"), [(False, False), (False, True), (True, False)])
def test_against_adam_as_its_paper_states_it(monkeypatch, sparse, fused):
    if fused:
        monkeypatch.setattr(kernels, "MIN_FUSED_CELLS", 1)
    random = np.random.default_rng(0)
    expected = [random.normal(size=(5, 2)), random.normal(size=3)]
    weights = [tf.Variable(array, dtype=tf.float32) for array in expected]
    adam = PenalisedAdam(weights, learning_rate=0.1, l2=0.5, sparse=sparse)
    means, squares = ([np.zeros_like(array) for array in expected] for _ in range(2))
    for step, (ids, size) in enumerate([([1, 3, 1, -1], 1), ([0, 1, 1, 1], 50), ([3, -1, -1, 0], 1)], 1):
        ids, rows, other = np.array(ids, np.int32), random.normal(0, size, (4, 2)), random.normal(0, size, 3)
        adam.apply(tf.constant(ids), tf.constant(rows, tf.float32), [tf.constant(other, tf.float32)])

        touched = np.isin(range(5), ids)[:, None] | (not sparse)
        gradients = [0.5 * expected[0] * touched, other]
        np.add.at(gradients[0], ids[ids >= 0], rows[ids >= 0])
        norm = np.sqrt(sum((gradient**2).sum() for gradient in gradients))
        assert (norm > 10) == (size == 50)
        for i, moves in enumerate([touched, True]):
            gradient = gradients[i] * min(1, 10 / norm)
            means[i] += moves * 0.1 * (gradient - means[i])
            squares[i] += moves * 0.001 * (gradient**2 - squares[i])
            root = np.sqrt(squares[i] / (1 - 0.999**step))
            expected[i] = expected[i] - moves * 0.1 * means[i] / (1 - 0.9**step) / (root + 1e-8)
            np.testing.assert_allclose(weights[i], expected[i], atol=1e-4)
