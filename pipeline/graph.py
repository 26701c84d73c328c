"""The pipeline, defined once for every orchestrator."""

import datetime
from dataclasses import dataclass
from pathlib import Path

from tfx.components import ExampleValidator, StatisticsGen, Trainer
from tfx.orchestration.data_types import RuntimeParameter
from tfx.orchestration.metadata import sqlite_metadata_connection_config
from tfx.orchestration.pipeline import Pipeline
from tfx.proto.trainer_pb2 import EvalArgs

from fcn.base import storage
from fcn.components.data_checks.component import DataChecks
from fcn.components.evaluator.component import Evaluator, LiveEvaluator
from fcn.components.example_gen.component import ExampleGen
from fcn.components.object_stores import open_to_tfx, work_on_local_copies
from fcn.components.parallel import IN_PROCESS
from fcn.components.pusher.component import Pusher
from fcn.components.settings import reading_settings, settings_for, transform_settings
from fcn.components.transform.component import Transform
from fcn.schema.config import Config

# isort: split
from tensorflow_data_validation import StatsOptions  # it imports only after TFX has patched tfx_bsl

# A sample is small enough for one process. Unless told of an image, TFX packs itself for remote workers.
_SAMPLE_BEAM_ARGS = [IN_PROCESS, "--sdk_container_image=unused"]


@dataclass(frozen=True, kw_only=True)
class CacheKeys:
    """Digests of the logs and the live model, passed as parameters so that TFX's cache sees them change."""

    data: str = ""
    live: str = ""
    inputs: str = ""
    """The export's inputs, which are handed down from the live version."""
    run: str = ""
    """For the steps that must see the serving folder as it is now."""


def build_pipeline(
    config: Config,
    run_day: datetime.date | RuntimeParameter | None = None,
    *,
    force: bool = False,
    cache_keys: CacheKeys | None = None,
    metadata_file: Path | None = None,
) -> Pipeline:
    """The TFX pipeline for `run_day`; by default, for the newest day present when it runs."""
    keys = cache_keys or CacheKeys()
    date = run_day.isoformat() if isinstance(run_day, datetime.date) else run_day or ""

    example_gen = ExampleGen(settings=reading_settings(config), date=date, cache_key=keys.data)
    examples, schema = example_gen.outputs["examples"], example_gen.outputs["schema"]
    sketches = StatsOptions(experimental_use_sketch_based_topk_uniques=True)  # they need fewer Beam stages
    statistics_gen = StatisticsGen(
        examples=example_gen.outputs["sample"], schema=schema, stats_options=sketches
    )
    statistics_gen.with_beam_pipeline_args(_SAMPLE_BEAM_ARGS)
    validator = ExampleValidator(statistics=statistics_gen.outputs["statistics"], schema=schema)
    transform = Transform(examples=examples, settings=transform_settings(config))
    live_evaluator = LiveEvaluator(
        examples=examples, settings=settings_for(config), cache_key=keys.run, force=force
    )
    data_checks = DataChecks(
        examples=transform.outputs["ids"],
        anomalies=validator.outputs["anomalies"],
        settings=settings_for(config, "gate"),
        force=force,
    )
    data_checks.add_upstream_node(live_evaluator)  # so that a day whose data is refused is measured too
    trainer = Trainer(
        examples=transform.outputs["ids"],
        transform_graph=transform.outputs["transform_graph"],
        run_fn="fcn.components.trainer.component.run_fn",
        eval_args=EvalArgs(splits=["valid"]),
        custom_config={
            "settings": settings_for(config, "model", "training", "callers"),
            "cache_key": keys.live if config.training.warm_start else "",
            "inputs_key": keys.inputs,
        },
    )
    trainer.add_upstream_node(data_checks)
    model = trainer.outputs["model"]
    evaluator = Evaluator(
        examples=examples, model=model, settings=settings_for(config, "gate", "callers"), cache_key=keys.run
    )
    pusher = Pusher(
        model=model,
        findings=data_checks.outputs["findings"],
        evaluation=evaluator.outputs["evaluation"],
        settings=settings_for(config, "push"),
        force=force,
        cache_key=keys.run,
    )

    workdir = config.folders
    if not storage.is_local(workdir.root):
        open_to_tfx(workdir.root)
        work_on_local_copies(statistics_gen)
        work_on_local_copies(validator)
    return Pipeline(
        pipeline_name=config.name,
        pipeline_root=str(workdir.artifacts),
        components=[
            example_gen,
            statistics_gen,
            validator,
            transform,
            live_evaluator,
            data_checks,
            trainer,
            evaluator,
            pusher,
        ],
        metadata_connection_config=sqlite_metadata_connection_config(
            str(metadata_file or workdir.local_state / "metadata.sqlite")
        ),
        enable_cache=cache_keys is not None,
    )
