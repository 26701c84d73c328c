"""Runs the pipeline on this machine."""

import contextlib
import datetime
import gc
import importlib
import sqlite3
import sys
from collections.abc import Iterator

from fcn.base import progress
from fcn.base.errors import BreakdownError, InputError, explaining_breakdown
from fcn.base.lease import Lease
from fcn.base.logs import redirect_output
from fcn.components.days.calendar import MissingDayError
from fcn.components.example_gen.window import days_present
from fcn.components.outcomes import DataRefused
from fcn.models.training.onednn import prefer_onednn
from fcn.pipeline.conclusion import Step, conclude, conclude_known
from fcn.pipeline.planning import Plan, plan_run
from fcn.pipeline.runs.lineage import Lineage, open_lineage
from fcn.pipeline.runs.lock import exclusive
from fcn.pipeline.runs.monitoring import failure_recorded, record_failure
from fcn.pipeline.runs.record import RunHistory, RunResult
from fcn.pipeline.runs.retention import noting_full_disk, remove_leftovers
from fcn.schema.config import Config


def run(config: Config, run_day: datetime.date | None = None, *, force: bool = False) -> RunResult:
    with failure_recorded(config.folders), exclusive(config.folders) as lease:
        return _run_locked(config, run_day, force, lease)


def backfill(
    config: Config, first: datetime.date, last: datetime.date, *, force: bool = False
) -> Iterator[RunResult | MissingDayError]:
    """Each day's result in order, or why the day was passed over."""
    with failure_recorded(config.folders), exclusive(config.folders) as lease:
        if first > last:
            raise InputError(f"--from {first} is after --to {last}. Swap them.")
        present = days_present(config)
        if not any(first <= config.data.run_day(day) <= last for day in present[1:]):
            raise InputError(
                f"No day from {first} to {last} has logs, and logs before it, in {config.data.logs}."
            )
        for offset in range((last - first).days + 1):
            try:
                yield _run_locked(config, first + datetime.timedelta(offset), force, lease)
            except MissingDayError as error:
                record_failure(config.folders)
                yield error


def _launch_components(config: Config, plan: Plan, lineage: Lineage) -> Iterator[Step]:
    _import_tfx()
    from fcn.models.training.devices import uses_gpu
    from fcn.pipeline.graph import CacheKeys, build_pipeline
    from fcn.pipeline.launch import launch

    uses_gpu(config.training)  # raises if one is asked for and missing, before the data is prepared
    keys = CacheKeys(data=plan.data_key, live=plan.live_key, inputs=plan.inputs_key, run=plan.run_id)
    day = plan.run_day(config.data)
    pipeline = build_pipeline(config, day, force=plan.force, cache_keys=keys, metadata_file=lineage.file)
    return launch(pipeline, plan.run_id, progress.begin)


def _import_tfx() -> None:
    """TFX brings a million objects that live for ever. The garbage collector is spared walking them."""
    if "fcn.pipeline.graph" in sys.modules:
        return
    progress.begin("Loading TFX")
    prefer_onednn()
    was_collecting = gc.isenabled()
    gc.disable()
    try:
        importlib.import_module("fcn.pipeline.graph")
        gc.freeze()
    finally:
        if was_collecting:
            gc.enable()


def _run_locked(config: Config, run_day: datetime.date | None, force: bool, lease: Lease) -> RunResult:
    try:
        with noting_full_disk(config.folders):
            plan, known = plan_run(config, run_day, force=force)
            return conclude_known(config.folders, known) if known else _carry_out(config, plan, lease)
    except BreakdownError:
        with contextlib.suppress(OSError, InputError):  # the first error is the one to tell
            lease.confirm()
            remove_leftovers(config)
        raise


def _carry_out(config: Config, plan: Plan, lease: Lease) -> RunResult:
    log = RunHistory(config.folders.runs).folder(plan.run_id) / "run.log"
    steps: list[Step] = []
    refused_data = None
    advice = "`fcn status` shows what is live; the same command goes on from where this one stopped."
    with (
        explaining_breakdown("The run", log, advice),
        redirect_output(log),
        open_lineage(config.folders) as lineage,
    ):
        try:
            if not plan.refusal:
                lineage.remove_unknown_artifacts()
                for step in _launch_components(config, plan, lineage):
                    steps.append(step)
                    lease.confirm()
                    with contextlib.suppress(OSError):  # it only spares the next run work, if this one dies
                        lineage.save()
        except DataRefused as refusal:
            refused_data = refusal.findings
        progress.begin("Report")
        record = conclude(config, plan, steps, refused_data, chores=[lineage.save])
        if record.status == "pushed":  # after a refusal, the candidate must stay in TFX's cache
            with contextlib.suppress(OSError, sqlite3.Error):  # the next push tries again
                lineage.archive_if_large(plan.run_id)
        return record.result()
