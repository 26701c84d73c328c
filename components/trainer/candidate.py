"""Trains a candidate on a window's ids and exports it."""

import datetime
import math
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import tensorflow as tf

from fcn.base import progress, storage
from fcn.components.admission import model_fingerprint, planned_contract, provenance, version_key
from fcn.components.days.calendar import later_days
from fcn.components.example_gen.examples import INDEX_FILE, ExamplesIndex, first_rows
from fcn.components.outcomes import TrainingOutcome
from fcn.components.trainer import warm_start
from fcn.components.trainer.export import export, rewrite_variables
from fcn.components.trainer.row_ids import RowIds
from fcn.components.trainer.stored import StoredModel
from fcn.components.transform.buckets import as_earlier_keys
from fcn.components.transform.encoding import Encoder
from fcn.components.transform.id_writer import REFIT_FOLDER
from fcn.components.transform.past_clicks import embedding_rows
from fcn.components.transform.side_tables import SideTables
from fcn.components.transform.vocabulary import Vocabulary, read_vocabulary
from fcn.models.network import Network
from fcn.models.training.devices import check_device
from fcn.models.training.job import TrainingJob
from fcn.models.training.weights import read_weights, write_weights
from fcn.schema.config import Config
from fcn.schema.fields import Schema
from fcn.schema.layout import Layout, token_fields
from fcn.schema.section import digest
from fcn.serving.contract import Contract
from fcn.serving.manifest import Manifest, manifest_path
from fcn.serving.versions import ServingFolder, Version

_CHECKED_ROWS = 256


@dataclass(frozen=True)
class TransformOutputs:
    """The folders that Transform wrote: all rows as ids, and the graph that gave them."""

    ids: Path
    graph: Path

    def index(self) -> ExamplesIndex:
        return ExamplesIndex.read(self.ids / INDEX_FILE)

    def vocabulary(self) -> np.ndarray:
        return read_vocabulary(self.graph / "transform_fn")

    def job(self, config: Config) -> TrainingJob:
        """The job that trains on all the training rows, from a cold start."""
        rows = len(self.vocabulary()) + sum(map(embedding_rows, config.schema_.past_clicks.values()))
        return TrainingJob(
            model=config.model,
            training=config.training,
            layout=Layout(fields=token_fields(config.schema_), table_rows=rows),
            train_folder=str(self.ids / "Split-train"),
            valid_folder=str(self.ids / "Split-valid"),
            logit_offset=math.log(config.data.negative_sampling_rate),
        )


def train_candidate(
    config: Config, transformed: TransformOutputs, model: Path, tensorboard: Path
) -> TrainingOutcome:
    """Writes the export to `model`. The gate's contestant, if it needs one, lies beside that folder."""
    passed_over = check_device(config.training)
    progress.warn(*passed_over)
    index = transformed.index()
    fingerprint = model_fingerprint(config, index.fingerprint)
    start, warnings = _choose_start(config, index.first_judged_day)
    # Named after all that it depends on, so that the same command finds it again after a crash.
    state = config.folders.checkpoints / digest(fingerprint, version_key(start))
    job = transformed.job(config).model_copy(
        update={"checkpoints": str(state), "tensorboard": str(tensorboard)}
    )
    if start:
        job = _started_from(start, job, transformed, config.schema_, state, refit=config.refits)
    if config.refits:
        refit = {
            "refit_folder": str(transformed.ids / REFIT_FOLDER),
            "first_fit": str(state / "first_fit.npz"),
        }
        job = job.model_copy(update=refit)
    network, history = job.run(lambda epoch, done, total: progress.report(f"epoch {epoch}", done, total))

    progress.report("exporting", 0, 1)
    contract = planned_contract(config, ServingFolder.of(config.folders).live())
    if index.click_level.has_shifted:  # the window's older days would hold the model at the old level
        shift = history.validations[history.best].calibrating_shift
        job = job.model_copy(update={"logit_offset": job.logit_offset + shift})
        warnings += (f"The click rate has moved to a new level, so the logits are moved by {shift:+.2f}.",)
    exports, first_scores = _write_exports(config, transformed, network, job, contract, model)
    trained = index.of("train", "valid", "test") if config.refits else index.of("train")
    manifest = Manifest(
        name=config.name,
        judged_day=index.judged_day,
        trained_at=datetime.datetime.now(datetime.UTC),
        fingerprint=fingerprint,
        schema_=config.schema_,
        files=config.data.file_options,
        model=config.model,
        training=config.training,
        layout=job.layout,
        rows=index.rows,
        trained_days=tuple(sorted({shard.day for shard in trained if shard.day})),
        negative_sampling_rate=config.data.negative_sampling_rate,
        upstream_sampling_rate=config.data.upstream_sampling_rate,
        warm_started_from=start.number if start else None,
        inputs=contract,
        provenance=provenance(config),
    )
    for folder in exports:
        manifest.write(manifest_path(folder))
    storage.remove(state)
    return TrainingOutcome(
        history=history,
        warm_started_from=start.number if start else None,
        warnings=(*passed_over, *warnings),
        first_scores=first_scores,
        has_contestant=len(exports) > 1,
    )


def _choose_start(config: Config, judged_day: datetime.date | None) -> tuple[Version | None, tuple[str, ...]]:
    live = ServingFolder.of(config.folders).live() if config.training.warm_start else None
    if live is None:
        return None, ()
    obstacle = warm_start.obstacle(live.manifest, config, judged_day)
    if obstacle:
        return None, (f"Training had a cold start: version {live.number} cannot be used, as {obstacle}.",)
    return live, ()


def _started_from(
    live: Version,
    job: TrainingJob,
    transformed: TransformOutputs,
    schema: Schema,
    state: Path,
    *,
    refit: bool,
) -> TrainingJob:
    stored = StoredModel(live.path)
    table, *others = stored.weights()
    known = stored.vocabulary()
    keys = as_earlier_keys(transformed.vocabulary(), schema.embedded(), known, live.manifest.schema_)
    moved = warm_start.move_rows(table, known, keys, job.training.seed)
    past_clicks = table[len(known) :]
    write_weights(state / "start.npz", [np.concatenate([moved, past_clicks]), *others])
    job = job.model_copy(update={"start": str(state / "start.npz")})

    days = sorted({shard.name for shard in transformed.index().of("train")})
    unseen = set(days) - {day.isoformat() for day in live.manifest.trained_days}
    if refit and not unseen:  # the live model's own refit took the last day, but a first fit needs rows
        unseen = {days[-1]}
    files = storage.files_under(storage.at(job.train_folder))
    new = [file for file in files if file.name.startswith(tuple(unseen))]
    if not (job.training.new_days_only and new):
        return job
    storage.remove(state / "new_days")
    for file in new:
        storage.share_file(file, state / "new_days" / file.name)
    return job.model_copy(update={"train_folder": str(state / "new_days")})


def _write_exports(
    config: Config,
    transformed: TransformOutputs,
    network: Network,
    job: TrainingJob,
    contract: Contract,
    model: Path,
) -> tuple[list[Path], tuple[float, ...]]:
    """Returns the folders written, and the network's own scores of the first validation rows."""
    index, vocabulary = transformed.index(), Vocabulary.read(transformed.ids)
    logit_offset = job.logit_offset + math.log(config.data.upstream_sampling_rate)
    days = [index.first_judged_day, *(later_days(config.data, index.judged_day) if index.judged_day else ())]
    with storage.local_folder(transformed.graph) as graph, tempfile.TemporaryDirectory() as scratch:
        encoder = Encoder(graph, SideTables.of(config, index), vocabulary_size=len(vocabulary.keys))
        token_ids, rate_ids = encoder.ids(first_rows(index.of("valid"), _CHECKED_ROWS).features, days[-1])
        with tf.device("CPU"):  # where the export is checked; a GPU rounds its products more coarsely
            logits = network.logit(tf.constant(np.hstack([token_ids, *rate_ids])))
            scores = tuple(tf.sigmoid(logits + logit_offset).numpy().tolist())
        row_ids = RowIds(encoder, days)
        with_variables = export(network, row_ids, logit_offset, Path(scratch), contract)
        storage.copy_folder(Path(scratch), model)
        if not (job.first_fit or row_ids.depends_on_day):
            return [model], scores
        if job.first_fit:
            table, *others = read_weights(storage.at(job.first_fit))
            network.set_weights([vocabulary.first_fit_table(table), *others])
        row_ids.rewind()
        rewrite_variables(row_ids, with_variables, Path(scratch))
        contestant = model.parent / TrainingOutcome.CONTESTANT
        storage.copy_folder(Path(scratch), contestant)
    return [model, contestant], scores
