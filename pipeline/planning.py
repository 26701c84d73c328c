"""What can be settled about a run from the files and the serving folder, before TensorFlow is imported."""

import contextlib
import dataclasses
import datetime
from pathlib import Path

from pydantic import Field

from fcn.base import storage
from fcn.base.errors import InputError
from fcn.base.storage import Record
from fcn.components.admission import (
    already_out,
    broken_callers,
    model_fingerprint,
    older_day,
    planned_contract,
    provenance,
    version_key,
)
from fcn.components.example_gen.absent_columns import judge_absences
from fcn.components.example_gen.bad_days import remembering_unreadable
from fcn.components.example_gen.parts import Window
from fcn.components.example_gen.window import find_window
from fcn.pipeline.runs.monitoring import write_metrics
from fcn.pipeline.runs.record import RunHistory, RunResult
from fcn.pipeline.runs.retention import remove_leftovers, remove_unused_logs
from fcn.reading.reader import peek
from fcn.schema.config import Config
from fcn.schema.data import DataConfig
from fcn.schema.results import Check
from fcn.schema.section import digest
from fcn.schema.workdir import Workdir
from fcn.serving.versions import ServingFolder

_RECENT_RUNS = 30


class Plan(Record):
    """What a run is about to do."""

    run_id: str
    judged_day: datetime.date | None = Field(alias="date")
    force: bool
    data_key: str
    """Changes with any file of the window, even where its rows for these days do not."""
    fingerprint: str
    live_version: int | None
    live_key: str
    inputs_key: str = ""
    gate_key: str
    """A digest of the gate's settings and the live model. A refusal stands for as long as it is the same."""
    warnings: tuple[str, ...]
    refusal: Check | None
    """Set if the run is refused without being carried out."""

    @property
    def date(self) -> datetime.date | None:
        """The judged day, under the name that compiled Kubeflow packages use."""
        return self.judged_day

    def run_day(self, data: DataConfig) -> datetime.date | None:
        return data.run_day(self.judged_day) if self.judged_day else None


def plan_run(config: Config, run_day: datetime.date | None, *, force: bool) -> tuple[Plan, RunResult | None]:
    """Clears up after earlier runs, and returns the plan, with the result if this run has been made before.

    Call it with the lease held.
    """
    remove_leftovers(config)
    with contextlib.suppress(OSError):  # the end of the run tries again, and warns
        write_metrics(config.folders, "started")
    _require_versions_moved(config.folders)
    window = find_window(config, run_day)
    plan = _plan(config, window, force)
    known = _known_result(config, plan)
    if known is None:
        with remembering_unreadable(config, window):
            peek_at_files(config, window)
    if known is None and not plan.refusal:
        remove_unused_logs(config.folders, window)
        _require_writable(config.folders.serving)
    return plan, known


def _require_versions_moved(workdir: Workdir) -> None:
    """Or the first run with a `serving_folder` would push without a comparison with the live model."""
    before = ServingFolder.of(dataclasses.replace(workdir, serving_root=None))
    if workdir.serving_root and not ServingFolder.of(workdir).versions() and before.versions():
        raise InputError(
            f"serving_folder: {workdir.serving} holds no model, but {before.base_path} does. "
            "Move the versions there, or remove them to start afresh."
        )


def _require_writable(serving: Path) -> None:
    probe = serving.parent / f".{serving.name}.probe"
    try:
        storage.write_text(probe, "")
    except (PermissionError, NotADirectoryError, FileExistsError) as error:
        raise InputError(f"{serving}: {error.strerror}. The run could not push to this folder.") from None
    probe.unlink()


def _plan(config: Config, window: Window, force: bool) -> Plan:
    serving = ServingFolder.of(config.folders)
    live = serving.live()
    too_old = None if force else older_day(serving, window.judged_day)
    made, rivals = provenance(config), (version_key(live), version_key(serving.canary()))
    files = [(str(source.path), source.folder.name) for source in window.sources]
    return Plan(
        run_id=RunHistory.new_id(),
        judged_day=window.judged_day,
        force=force,
        data_key=digest(window.fingerprint, files, made.release),
        fingerprint=model_fingerprint(config, window.fingerprint),
        live_version=live.number if live else None,
        live_key=version_key(live),
        inputs_key=digest(planned_contract(config, live)),
        gate_key=digest(config.gate, config.callers, made.effective, rivals, force),
        warnings=(*window.warnings, *serving.warnings()),
        refusal=too_old or broken_callers(config, live),
    )


def _known_result(config: Config, plan: Plan) -> RunResult | None:
    serving = ServingFolder.of(config.folders)
    records = RunHistory(config.folders.runs).records(newest=None if plan.refusal else _RECENT_RUNS)
    earlier = [record for record in records if record.fingerprint == plan.fingerprint]
    pushed = next((record for record in reversed(earlier) if record.status == "pushed"), None)
    reason = already_out(serving, plan.fingerprint, plan.judged_day, provenance(config), force=plan.force)
    if not reason and pushed and plan.refusal and plan.refusal.name == "newest_day":
        reason = f"This model went out as version {pushed.version}, and a newer day's has followed it."
    if reason:
        result = (
            pushed.result() if pushed else RunResult(status="unchanged", reason=reason, date=plan.judged_day)
        )
        update: dict[str, object] = {
            "status": "unchanged",
            "reason": reason,
            "version": plan.live_version,
            "seconds": {},
        }
        return result.model_copy(
            update=update | {"live_version": plan.live_version, "warnings": plan.warnings}
        )
    refused = next((record for record in reversed(earlier) if record.status == "refused"), None)
    if refused and refused.gate_key == plan.gate_key and refused.is_settled:
        return refused.result().model_copy(update={"seconds": {}, "cached": tuple(refused.seconds)})
    return None


def peek_at_files(config: Config, window: Window) -> None:
    """Reads the first rows of each new file, so that a bad one is reported before TensorFlow is imported."""
    absences: dict[str, list[dict[str, str]]] = {part.name: [] for part in window.parts}
    for part in window.parts:
        source, extra_columns = part.source, config.gate.columns if "test" in part.splits else ()
        if extra_columns or not source.is_parsed:
            absent = peek(source.path, dataclasses.replace(source.spec, extra_columns=extra_columns))
        else:
            absent = source.parsed().absent if source.parsed().shards else None
        if absent is not None:
            absences[part.name].append(absent)
    judge_absences(absences, dated=bool(window.judged_day), label=config.schema_.label)
    for snapshot in window.snapshots:
        if not snapshot.is_parsed:
            peek(snapshot.files[0], snapshot.spec)
