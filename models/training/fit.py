"""Trains a network: a first fit that stops early, and then, if asked, a refit on more rows."""

import contextlib
import gc
from collections.abc import Callable
from pathlib import Path

import numpy as np
import tensorflow as tf
import tf_keras as keras

from fcn.base.errors import InputError
from fcn.models.network import Network, build_network
from fcn.models.replicas import local_copy
from fcn.models.training import devices
from fcn.models.training.averaging import AveragedNetwork
from fcn.models.training.checkpoint import Progress
from fcn.models.training.events import EventWriter
from fcn.models.training.learner import Learner
from fcn.models.training.recipe import Recipe, plan_recipe
from fcn.models.training.schedule import Fit, OnProgress, Refit
from fcn.models.training.shards import IdShards
from fcn.models.training.tables import write_rows
from fcn.models.training.weights import Snapshot
from fcn.schema.layout import Layout
from fcn.schema.model import ModelConfig, TrainingConfig
from fcn.schema.results import TrainingHistory
from fcn.schema.section import digest


def train(
    model: ModelConfig,
    training: TrainingConfig,
    layout: Layout,
    train_rows: IdShards,
    valid_rows: IdShards,
    *,
    start: list[np.ndarray] | None = None,
    checkpoints: Path | None = None,
    tensorboard: Path | None = None,
    on_progress: OnProgress | None = None,
    logit_offset: float = 0.0,
    strategy: tf.distribute.Strategy | None = None,
    refit_rows: IdShards | None = None,
    on_first_fit: Callable[[Snapshot], None] | None = None,
) -> tuple[Network, TrainingHistory]:
    """Returns a float32 network with the weights that did best on `valid_rows`.

    `start` holds weights to begin with, in the order of `get_weights()`. The same call resumes from the last
    epoch in `checkpoints`. `logit_offset` is added for the validation log loss, where training rows were
    downsampled. Under a `strategy` of several workers, only the chief's network holds the result.

    With `refit_rows`, the chief hands those weights to `on_first_fit`. The network then starts again, and
    trains on these rows for as many epochs as did best. Going on from the first fit would overfit.
    """
    for name, rows in ("training", train_rows), ("validation", valid_rows):
        if not rows.rows:
            raise InputError(f"There are no {name} rows. Give more data.")
    gc.collect()  # an earlier training's graphs and tables are held by reference cycles
    strategy = strategy or devices.choose_strategy(training)
    recipe = plan_recipe(model, training, train_rows.rows, strategy.num_replicas_in_sync)
    precision = devices.choose_precision(training, len(layout.fields) * model.embedding_dim)
    with contextlib.ExitStack() as stack:
        if training.device == "cpu":
            stack.enter_context(tf.device("CPU"))
        learner, averaged = _build(model, training, layout, recipe, strategy, precision, start)
        towers = averaged.network.architecture.tower_names
        events = None
        if tensorboard and learner.is_chief:
            events = stack.enter_context(contextlib.closing(EventWriter(tensorboard, towers)))
        sizes = [(rows.rows, rows.clicks) for rows in (train_rows, valid_rows)]
        progress = Progress(training=digest(model, training, layout, sizes, precision, start is None))
        first = Fit(
            config=training,
            recipe=recipe,
            learner=learner,
            averaged=averaged,
            train_rows=train_rows,
            valid_rows=valid_rows,
            logit_offset=logit_offset,
            progress=progress,
            events=events,
            on_progress=on_progress,
        )
        resumed = first.train(checkpoints)
        best = first.best
        if refit_rows:
            if on_first_fit and best:
                on_first_fit(best)
            refit = _refit(first, model, refit_rows)
            learner.start(start, refit.recipe)
            refit.train(checkpoints / "refit" if checkpoints else None)
            best = refit.best
        progress = first.progress
        learner.table.release()  # before the result needs a copy of its own
        network = _network_of(best, model, layout)

    return network, TrainingHistory(
        validations=progress.validations,
        best=progress.best,
        epochs=progress.epochs,
        towers=towers,
        parameters=sum(weight.shape.num_elements() for weight in network.trainable_weights),
        train_rows_per_second=progress.steps * recipe.batch_size / progress.step_seconds,
        seconds_per_epoch=progress.seconds / progress.steps * recipe.steps_per_epoch,
        batch_size=recipe.batch_size,
        l2=recipe.l2,
        precision=precision,
        device=devices.describe(training, strategy),
        resumed_from_epoch=resumed,
        refit_epochs=progress.validations[progress.best].epoch if refit_rows else None,
    )


def _build(
    model: ModelConfig,
    training: TrainingConfig,
    layout: Layout,
    recipe: Recipe,
    strategy: tf.distribute.Strategy,
    precision: str,
    start: list[np.ndarray] | None,
) -> tuple[Learner, AveragedNetwork]:
    keras.utils.set_random_seed(training.seed)
    with strategy.scope():
        network = build_network(model, layout, precision, empty_table=True)
    if start and [array.shape for array in start] != [tuple(weight.shape) for weight in network.weights]:
        raise InputError("The weights to start from are another model's. Turn training.warm_start off.")
    # XLA's matrix products are slower on a CPU, it compiles no collectives, and it finds a batch's distinct
    # rows in a serial loop. The cross layers' own kernels are compiled in any case.
    xla = devices.uses_gpu(training) and strategy.num_replicas_in_sync == 1 and training.updates_every_row
    learner = Learner(network, training, recipe, strategy, xla)
    learner.start(start, recipe)
    followed = [local_copy(weight) for weight in network.weights[1:]]
    without_table = build_network(model, layout.model_copy(update={"table_rows": 1}))
    return learner, AveragedNetwork(without_table, followed, learner.table, recipe)


def _network_of(weights: Snapshot | None, model: ModelConfig, layout: Layout) -> Network:
    """Only the chief has `weights`."""
    network = build_network(model, layout, empty_table=True)
    if weights:
        for rows, values in weights.table_blocks():
            write_rows(network.embeddings.table, rows, values)
        for variable, value in zip(network.weights[1:], weights.other_weights(), strict=True):
            variable.assign(value)
    return network


def _refit(first: Fit, model: ModelConfig, rows: IdShards) -> Refit:
    pace = {
        "batch_size": first.recipe.batch_size,
        "validations_per_epoch": first.recipe.validations_per_epoch,
    }
    recipe = plan_recipe(model, first.config.model_copy(update=pace), rows.rows)
    first.averaged.restart(recipe)
    on_progress, epochs_before = first.on_progress, first.progress.epochs
    return Refit(
        config=first.config,
        recipe=recipe,
        learner=first.learner,
        averaged=first.averaged,
        train_rows=rows,
        valid_rows=IdShards(),
        logit_offset=first.logit_offset,
        progress=Progress(training=digest(first.progress.training, rows.rows, rows.clicks)),
        events=None,
        on_progress=on_progress and (lambda epoch, *done: on_progress(epochs_before + epoch, *done)),
        course=first.progress.validations[: first.progress.best + 1],
    )
