"""Every kind of model goes the way of FCN. The logs are prepared once, and no TFX pipeline is run."""

import subprocess
import sys

import numpy as np
import pytest
import tensorflow as tf

from fcn.components.evaluator.evaluation import evaluate
from fcn.components.example_gen.examples import ingest
from fcn.components.example_gen.window import find_window
from fcn.components.trainer.candidate import TransformOutputs, train_candidate
from fcn.components.transform.steps import transform_examples
from fcn.models.network import build_network
from fcn.schema.loading import load_config
from fcn.schema.model import MODEL_KINDS, ModelConfig
from tests.models.planted import LAYOUT, draw, randomise
from tests.projects import Project

BASELINES = [name for name, kind in MODEL_KINDS.items() if ".baselines." in kind.network]
MODEL = {"embedding_dim": 4, "hidden_units": [16], "exp_layers": 1, "lin_layers": 1}
TRAINING = {"max_epochs": 3, "learning_rate": 0.02, "precision": "float32", "refit": False}


@pytest.fixture(scope="module")
def prepared(tmp_path_factory):
    folder = tmp_path_factory.mktemp("kinds")
    project = Project.simulated(folder, model=MODEL, training=TRAINING, gate={"min_auc": 0.6})
    config, outputs = project.config, TransformOutputs(ids=folder / "ids", graph=folder / "graph")
    assert {field.type for field in config.schema_.fields.values()} >= {
        "categorical",
        "numeric",
        "multi",
        "timestamp",
    }
    transform_examples(config, ingest(config, find_window(config)), outputs.graph, outputs.ids, refit=False)
    return project, outputs


@pytest.mark.parametrize("kind", BASELINES)
def test_a_baseline_trains_exports_and_passes_the_gate(prepared, tmp_path, monkeypatch, kind):
    """The gate loads the export with TF Serving's loader, and scores raw rows in the server's session."""
    project, outputs = prepared
    monkeypatch.setenv("TF_ENABLE_ONEDNN_OPTS", "1")  # so that the loader fuses ops as on a newer CPU
    config = load_config(project.config_path, [f"model.kind={kind}"])
    training = train_candidate(config, outputs, tmp_path / "model", tmp_path / "curves")
    checks = evaluate(config, outputs.index(), tmp_path / "model", training).verdict.checks
    assert [check.detail for check in checks if not check.passed] == []
    assert {"servable", "min_auc"} <= {check.name for check in checks}


@pytest.mark.parametrize("precision", ["bfloat16", "float16"])
@pytest.mark.parametrize("kind", BASELINES)
def test_every_weight_gets_a_finite_gradient_in_16_bits(kind, precision):
    network = build_network(ModelConfig(kind=kind, **MODEL), LAYOUT, precision)
    randomise(network.embeddings)
    with tf.GradientTape() as tape:  # some of these rows have no tags, and so an embedding of zeros
        loss = tf.reduce_mean(tf.nn.softplus(tf.cast(network(draw(32)[0], training=True), tf.float32)))
    for gradient in tape.gradient(loss, network.trainable_weights):
        assert np.isfinite(tf.convert_to_tensor(gradient)).all()


def test_training_fcn_imports_no_baseline():
    code = (
        "import sys, fcn.models.training.fit, fcn.models.fcn, fcn.workbench.experiments.entries;"
        "print([name for name in sys.modules if 'fcn.models.baselines' in name])"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"
