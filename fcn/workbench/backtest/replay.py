"""One entry's daily runs, in a workdir of their own. A day that has been replayed is read back."""

import datetime
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path
from typing import Self

import numpy as np

from fcn.base import progress, storage
from fcn.base.errors import DivergedError
from fcn.base.logs import redirect_output
from fcn.components.days.calendar import MissingDayError
from fcn.components.evaluator.pushed_scores import score_version
from fcn.components.evaluator.served import measure_served
from fcn.components.example_gen.examples import ingest
from fcn.components.example_gen.window import day_window, find_window
from fcn.pipeline import local
from fcn.pipeline.runs.record import RunHistory
from fcn.schema.config import PLACES, Config, PushConfig, RetentionConfig
from fcn.schema.section import digest
from fcn.serving.versions import ServingFolder
from fcn.workbench.backtest.result import BacktestDay

_ONE_DAY = datetime.timedelta(1)


class _StoredDay(storage.Document):
    logs: str
    """A digest of the logs that the day's run and its scoring read."""
    day: BacktestDay | None
    """None if the day has no rows."""


@dataclass(frozen=True)
class Replay:
    config: Config
    """The entry's, with the replay's own workdir."""

    @classmethod
    def of(cls, config: Config, first: datetime.date) -> Self:
        """Each run is judged against those before it, so a replay from another `first` day is another one."""
        settings = config.model_dump(exclude={*PLACES, "push", "retention", "beam", "kubeflow"})
        folder = config.folders.backtests / "replays" / digest(metadata.version("fcn-ctr"), settings, first)
        # Nobody would promote a canary, so every push counts as promoted at once.
        own = {"push": PushConfig(), "retention": RetentionConfig(versions=2, artifacts=1)}
        return cls(config.model_copy(update=dict.fromkeys(PLACES) | {"workdir": str(folder), **own}))

    @property
    def folder(self) -> Path:
        return self.config.folders.root

    def days(self, dates: Sequence[datetime.date], label: str) -> Iterator[BacktestDay]:
        """For each date: runs the day before, and scores the model which that left live."""
        logs = {date: self._logs_digest(date) for date in dates}
        stored = {date: _StoredDay.read(self._file(date)) for date in dates if self._file(date).exists()}
        if any(day.logs != logs[date] for date, day in stored.items()):  # later runs built on the old logs
            workdir = self.config.folders
            for path in self.folder / "days", workdir.serving, workdir.runs, workdir.day_verdicts:
                storage.remove(path)
            stored = {}
        for date in dates:
            if date not in stored:
                with progress.labelled(f"{label}{date}  "):
                    stored[date] = _StoredDay(logs=logs[date], day=self._replay(date))
                stored[date].write(self._file(date))
            if day := stored[date].day:
                yield day

    def scored_rows(self, date: datetime.date) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The day's labels, weights and scores, in the order of its files."""
        with self._file(date).with_suffix(".npz").open("rb") as file, np.load(file) as arrays:
            return arrays["clicked"], arrays["weights"], arrays["scores"]

    def _file(self, date: datetime.date) -> Path:
        return self.folder / "days" / f"{date}.json"

    def _logs_digest(self, date: datetime.date) -> str:
        try:
            trained_on = find_window(self.config, date - _ONE_DAY, all_days=True).fingerprint
        except MissingDayError:
            trained_on = None
        return digest(trained_on, day_window(self.config, date).fingerprint)

    def _replay(self, date: datetime.date) -> BacktestDay | None:
        status, reason = self._run(date - _ONE_DAY)
        progress.begin("Scoring")
        with redirect_output(self.folder / "scoring.log"):
            shards = ingest(self.config, day_window(self.config, date)).shards
            if not shards:
                return None
            day = BacktestDay(date=date, rows=sum(s.rows for s in shards), status=status, reason=reason)
            live = ServingFolder.of(self.config.folders).live()
            if live is None:
                return day
            served = measure_served(self.config, live, date, shards)
            scores = score_version(self.config, live, shards)
        # Other fields divide a day's rows among other shards, so entries are paired in the files' own order.
        sources = sorted({shard.source for shard in shards})
        places = [
            (rows.row_numbers, np.full(len(rows), sources.index(source)), rows.labels, rows.weights)
            for source, rows in ((shard.source, shard.read()) for shard in shards)
        ]
        row_numbers, files, labels, weights = map(np.concatenate, zip(*places, strict=True))
        order = np.lexsort((labels, row_numbers, files))
        with storage.staged(self._file(date).with_suffix(".npz")) as path, path.open("wb") as file:
            np.savez(file, clicked=labels[order].astype(bool), weights=weights[order], scores=scores[order])
        return day.model_copy(update=served.model_dump(include={"auc", "logloss", "calibration", "version"}))

    def _run(self, run_day: datetime.date) -> tuple[str, str]:
        try:
            result = local.run(self.config, run_day)
        except MissingDayError as error:
            return "skipped", str(error)
        except DivergedError as error:  # in cron too, the live model would serve on
            return "refused", str(error)
        if result.status == "unchanged":  # an interrupted backtest had got this far
            records = RunHistory(self.config.folders.runs).records(newest=1)
            return "pushed", records[-1].reason if records else result.reason
        return result.status, result.reason
