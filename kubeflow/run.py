"""A run whose steps are separate processes. They meet in the workdir, where each leaves a note.

The first step takes the lease for the run, each step renews it while it works, and the last one frees it.
"""

import datetime
import time
from pathlib import Path
from typing import Self

from pydantic import Field

from fcn.base import progress
from fcn.base.errors import BusyError
from fcn.base.storage import Document
from fcn.components.days.calendar import MissingDayError, parse_run_day
from fcn.components.example_gen.window import days_present
from fcn.components.outcomes import DataFindings, DataRefused
from fcn.kubeflow.nodes import Artifact, Node
from fcn.pipeline.conclusion import Step, conclude, conclude_known
from fcn.pipeline.planning import Plan, plan_run
from fcn.pipeline.runs.lock import exclusive
from fcn.pipeline.runs.monitoring import failure_recorded
from fcn.pipeline.runs.record import RunHistory, RunResult
from fcn.pipeline.runs.retention import noting_full_disk
from fcn.schema.config import Config


class Note(Document):
    """What a component's step leaves for the later ones."""

    step: Step | None = None
    artifacts: dict[str, Artifact] = Field(default_factory=dict)
    refused: DataFindings | None = None


class Run(Document):
    """What the first step settles, and Kubeflow hands to all others."""

    config: Config
    plan: Plan
    known: RunResult | None
    """The result, if this run has been made before."""

    @classmethod
    def begin(cls, config: Config, date: str, *, force: bool) -> Self:
        """`date` is the run's day as YYYY-MM-DD, or empty for the newest complete day."""
        with failure_recorded(config.folders), exclusive(config.folders) as lease:
            plan, known = plan_run(config, parse_run_day(date) or newest_complete_day(config), force=force)
            run = cls(config=config, plan=plan, known=known)
            if not (known or plan.refusal):
                run.write(run._folder / "plan.json")
                lease.keep_for(plan.run_id)
            return run

    def execute(self, node: Node) -> str:
        """Runs one component, unless the run is already decided. Returns a line for the step's log."""
        if reason := self._decided():
            return f"Skipped. {reason}"
        if self._note_file(node.name).exists():
            return "Done by an earlier try."
        self._require_newest()
        workdir = self.config.folders
        with (
            failure_recorded(workdir),
            exclusive(workdir, self.plan.run_id) as lease,
            noting_full_disk(workdir),
        ):
            note = self._carry_out(node)
            lease.confirm()
            note.write(self._note_file(node.name))
        return f"Refused. {DataRefused(note.refused)}" if note.refused else "Done."

    def end(self, components: list[str]) -> RunResult:
        """Writes the record, the report and the metrics file. `components` are in the graph's order."""
        workdir = self.config.folders
        with failure_recorded(workdir), exclusive(workdir, self.plan.run_id) as lease:
            lease.let_go()
            if self.known:
                return conclude_known(self.config.folders, self.known)
            notes = [Note.read(file) for file in map(self._note_file, components) if file.exists()]
            steps = [note.step for note in notes if note.step]
            refused = next((note.refused for note in notes if note.refused), None)
            alone = not self.plan.refusal and self._newest() == self.plan.run_id
            return conclude(self.config, self.plan, steps, refused, tidy=alone).result()

    def _carry_out(self, node: Node) -> Note:
        started = time.monotonic()
        progress.begin(node.name)
        inputs = {
            key: Note.read(self._note_file(producer)).artifacts[output]
            for key, (producer, output) in node.inputs.items()
        }
        # The layout of a local run, so that retention treats both alike.
        root = self.config.folders.artifacts / node.name
        folders = {key: root / key / self.plan.run_id for key in node.outputs}
        try:
            artifacts = node.execute(inputs, folders, str(self.plan.run_day(self.config.data) or ""))
        except DataRefused as refusal:
            return Note(refused=refusal.findings)
        outputs = {key: str(folder) for key, folder in folders.items()}
        return Note(
            step=Step(name=node.name, seconds=time.monotonic() - started, outputs=outputs),
            artifacts=artifacts,
        )

    def _decided(self) -> str | None:
        """Why the remaining components need not run, or None if they must."""
        if self.known:
            return self.known.reason
        if self.plan.refusal:
            return self.plan.refusal.detail
        notes = map(Note.read, (self._folder / "steps").glob("*.json"))
        return next((str(DataRefused(note.refused)) for note in notes if note.refused), None)

    def _require_newest(self) -> None:
        """The lease lapses if a pod waits long. The run may take it again, unless a newer run has had it."""
        if (newest := self._newest()) != self.plan.run_id:
            raise BusyError(f"Run {newest} began after this one, which gives way to it and pushes nothing.")

    def _newest(self) -> str:
        """The last run that set out to train: here it leaves plan.json, and `fcn run` leaves run.log."""
        folders = reversed(RunHistory(self.config.folders.runs).folders())
        begun = (f.name for f in folders if (f / "plan.json").exists() or (f / "run.log").exists())
        return next(begun, self.plan.run_id)

    @property
    def _folder(self) -> Path:
        return RunHistory(self.config.folders.runs).folder(self.plan.run_id)

    def _note_file(self, component: str) -> Path:
        return self._folder / "steps" / f"{component}.json"


def newest_complete_day(config: Config) -> datetime.date | None:
    """Today's log is still being written. None with fixed files."""
    if not config.data.logs:
        return None
    today = datetime.datetime.now(datetime.UTC).date()
    days = [day for day in days_present(config) if day < today and day not in config.data.skip_days]
    if not days:
        raise MissingDayError(
            f"No day before {today} (UTC) has logs in {config.data.logs}. Check data.logs and the volume."
        )
    return days[-1]
