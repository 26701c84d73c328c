import gc
import uuid
import weakref

import numpy as np
import pytest
import tensorflow as tf
from scipy.special import expit
from sklearn.metrics import log_loss, roc_auc_score
from tensorflow.core.util.event_pb2 import Event

from fcn.base.errors import InputError
from fcn.base.storage import at
from fcn.models.network import build_network
from fcn.models.training import devices, fit, kernels
from fcn.models.training.averaging import AveragedNetwork
from fcn.models.training.job import TrainingJob
from fcn.models.training.learner import Learner
from fcn.models.training.optimizer import Adam
from fcn.models.training.recipe import plan_recipe
from fcn.models.training.shards import IdShards, write_shard
from fcn.models.training.tables import DenseTable
from fcn.models.training.weights import write_weights
from fcn.schema.model import ModelConfig, TrainingConfig
from tests.models.planted import LAYOUT, draw, shards

MODEL = {"embedding_dim": 4, "exp_layers": 1, "lin_layers": 1, "hidden_units": (16,), "batch_norm": False}
TRAINING = {"batch_size": 100, "max_epochs": 3, "learning_rate": 0.02, "l2": 1e-4, "precision": "float32"}
VALID_IDS, VALID_LABELS = draw(500, seed=1)


@pytest.fixture(scope="module")
def rows(tmp_path_factory):
    folder = tmp_path_factory.mktemp("rows")
    return shards(folder / "train", 2000), shards(folder / "valid", 500, seed=1)


def train(rows, model=None, training=None, **options):
    configs = ModelConfig(**MODEL | (model or {})), TrainingConfig(**TRAINING | (training or {}))
    return fit.train(*configs, LAYOUT, *rows, **options)


def auc(network):
    return roc_auc_score(VALID_LABELS, network.logit(VALID_IDS))


@pytest.mark.parametrize(
    ("model", "training"),
    [
        ({"kind": "fcn_sp", "fusion": "probabilities"}, {"embedding_update": "dense"}),
        ({"kind": "fcn_p", "batch_norm": True, "layer_norm": True, "heads": 2}, {"precision": "bfloat16"}),
        ({"kind": "ecn"}, {"precision": "float16"}),
        ({"kind": "deepfm", "batch_norm": True}, {"precision": "bfloat16"}),
        ({"kind": "dcnv2"}, {"precision": "bfloat16"}),
        ({"kind": "finalmlp", "heads": 2}, {"precision": "bfloat16"}),
        ({"kind": "final"}, {"max_epochs": 8, "patience": 99}),
    ],
    ids=str,
)
def test_an_interaction_is_learned(rows, model, training):
    network, history = train(rows, model, training)
    assert auc(network) > 0.85
    assert network.compute_dtype == "float32"
    assert history.precision == training.get("precision", "float32")


def test_logistic_regression_cannot_learn_it_and_the_papers_schedule_stops_with_the_best_weights(rows):
    network, history = train(
        rows, {"kind": "logistic"}, {"recipe": "paper", "max_epochs": 50}, logit_offset=-1
    )
    best = history.validations[history.best]
    assert best.valid_auc == max(look.valid_auc for look in history.validations) < 0.6
    assert history.epochs == len(history.validations) == history.best + 3
    before, after = (look.learning_rate for look in history.validations[-2:])
    assert after == pytest.approx(before / 10)
    assert auc(network) == pytest.approx(best.valid_auc)
    assert best.valid_logloss == pytest.approx(log_loss(VALID_LABELS, expit(network.logit(VALID_IDS) - 1)))


def test_an_interrupted_training_resumes_to_the_same_weights_and_nothing_leaks(rows, tmp_path, monkeypatch):
    learners = []

    def watched(*arguments):
        learner = Learner(*arguments)
        learners.append(weakref.ref(learner.network.embeddings.table.handle))  # what a kept graph would hold
        return learner

    def interrupt(epoch, done, total):
        if (epoch, done, total) == (3, 1000, 2000):
            raise KeyboardInterrupt

    monkeypatch.setattr(fit, "Learner", watched)
    monkeypatch.setattr(kernels, "MIN_FUSED_CELLS", 1)
    model, checkpoints = {"batch_norm": True}, at(f"memory://{uuid.uuid4().hex}")
    whole, history = train(rows, model, tensorboard=tmp_path)
    with pytest.raises(KeyboardInterrupt):
        train(rows, model, checkpoints=checkpoints, on_progress=interrupt)
    resumed, second_history = train(rows, model, checkpoints=checkpoints)

    assert (history.resumed_from_epoch, second_history.resumed_from_epoch) == (None, 2)
    assert second_history.validations == history.validations
    for weights in zip(whole.get_weights(), resumed.get_weights(), strict=True):
        np.testing.assert_array_equal(*weights)
    gc.collect()
    assert [table() for table in learners] == [None] * 3

    records = tf.data.TFRecordDataset([str(file) for file in tmp_path.iterdir()])
    values = [value for record in records for value in Event.FromString(record.numpy()).summary.value]
    curve = [tf.make_ndarray(value.tensor) for value in values if value.tag == "valid/auc"]
    np.testing.assert_allclose(curve, [look.valid_auc for look in history.validations], rtol=1e-6)


def test_a_checkpoint_of_other_settings_is_not_resumed_and_a_damaged_one_is_named(rows, tmp_path):
    def run(seed):
        return train(rows, {"kind": "logistic"}, {"seed": seed, "max_epochs": 1}, checkpoints=tmp_path)[1]

    first, second = run(0), run(1)
    assert second.resumed_from_epoch is None and second.validations != first.validations
    (tmp_path / "blocks.npz").write_bytes(b"PK\x03\x04")
    with pytest.raises(InputError, match=r"blocks\.npz is damaged"):
        run(1)


def test_a_job_read_from_its_file_starts_warm(rows, tmp_path):
    model = ModelConfig(kind="logistic")
    start = [np.linspace(-1, 1, 30, dtype=np.float32)[:, None], np.ones(1, np.float32)]
    write_weights(tmp_path / "start.npz", start)
    TrainingJob(
        model=model,
        training=TrainingConfig(learning_rate=1e-9, max_epochs=1),
        layout=LAYOUT,
        train_folder=rows[0].files[0].parent,
        valid_folder=rows[1].files[0].parent,
        start=tmp_path / "start.npz",
    ).write(tmp_path / "job.json")
    network, _ = TrainingJob.read(tmp_path / "job.json").run()
    np.testing.assert_allclose(network.get_weights()[0], start[0], atol=1e-6)
    with pytest.raises(InputError, match="another model's"):
        train(rows, {"kind": "dnn"}, start=start)


def test_row_weights_count_and_one_class_is_judged_by_log_loss(tmp_path):
    ids = np.tile(np.int32([3, 11, 19, -1]), (200, 1))
    labels = np.arange(200) % 2
    write_shard(tmp_path / "train", "rows", ids, labels, np.where(labels, 3, 1))
    write_shard(tmp_path / "valid", "rows", ids, np.ones(200), None)
    rows = IdShards(tmp_path / "train"), IdShards(tmp_path / "valid")
    network, history = train(rows, {"kind": "logistic"}, {"batch_size": 999, "max_epochs": 30, "l2": 0})
    assert expit(network.logit(ids[:1])) == pytest.approx(0.75, abs=0.05)
    assert history.validations[history.best].valid_auc is None
    assert history.batch_size == 200


def test_divergence_names_the_remedy(rows):
    with pytest.raises(InputError, match=r"diverged in epoch 1.*training\.learning_rate"):
        train(rows, {"kind": "ecn"}, {"learning_rate": 1e20})


def test_missing_rows_and_a_missing_gpu_are_named(rows, tmp_path, monkeypatch):
    with pytest.raises(InputError, match="no validation rows"):
        train((rows[0], IdShards(tmp_path / "absent")))
    monkeypatch.setattr(tf.config, "get_visible_devices", lambda kind: [])
    with pytest.raises(InputError, match="finds none"):
        train(rows, training={"device": "gpu"})


@pytest.mark.parametrize(
    ("flags", "capability", "precision"),
    [
        ("avx512f", None, "float32"),
        ("amx_bf16", None, "bfloat16"),
        ("amx_bf16", (6, 1), "float32"),
        ("", (7, 5), "float16"),
        ("", (8, 0), "bfloat16"),
    ],
)
def test_precision_follows_the_hardware(monkeypatch, flags, capability, precision):
    monkeypatch.setattr(devices, "_cpu_flags", lambda: {flags})
    monkeypatch.setattr(tf.config, "get_visible_devices", lambda kind: [capability] if capability else [])
    monkeypatch.setattr(tf.config.experimental, "get_device_details", lambda gpu: {"compute_capability": gpu})
    assert devices.choose_precision(TrainingConfig(), width=624) == precision
    assert devices.choose_precision(TrainingConfig(), width=112) == (precision if capability else "float32")


@pytest.mark.parametrize("update", ["dense", "sparse"])
def test_the_step_is_traced_once_and_gives_the_same_under_xla(rows, update):
    model, training = (
        ModelConfig(**MODEL | {"batch_norm": True, "dropout": 0}),
        TrainingConfig(**TRAINING, embedding_update=update),
    )
    start, figures = build_network(model, LAYOUT).get_weights(), []
    for xla in False, True:
        recipe = plan_recipe(model, training, 2000)
        learner = Learner(build_network(model, LAYOUT), training, recipe, tf.distribute.get_strategy(), xla)
        learner.start(start, recipe)
        batches = learner.batches(rows[0], (0,))
        figures.append([np.hstack(learner.step(*next(batches))) for _ in range(25)])
        assert learner.step.experimental_get_tracing_count() == 1
    np.testing.assert_allclose(figures[0][:5], figures[1][:5], atol=1e-4)


def test_the_validated_network_is_the_moving_average_with_fresh_batch_norm(rows):
    model = ModelConfig(**MODEL | {"kind": "ecn", "batch_norm": True, "dropout": 0})
    followed = build_network(model, LAYOUT)
    recipe = plan_recipe(model, TrainingConfig(average_decay=0.5, batch_size=2000), 2000)
    trained = DenseTable(followed.embeddings.table, Adam([], 0.1), l2=0)
    averaged = AveragedNetwork(build_network(model, LAYOUT), followed.weights[1:], trained, recipe)
    table = np.random.default_rng(0).normal(size=(30, 4)).astype(np.float32)
    for step, factor in (1, 1), (1000, 2), (1001, 4):
        followed.embeddings.table.assign(table * factor)
        averaged.follow(step)
    averaged.prepare(rows[0], (0,))
    network, ids = averaged.network, draw(2000)[0]
    np.testing.assert_allclose(trained.average, table * 2.75, rtol=1e-5)
    network.embeddings.table.assign(trained.average)
    np.testing.assert_allclose(network(ids), network(ids, training=True), atol=1e-3)
