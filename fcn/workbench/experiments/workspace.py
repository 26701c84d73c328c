"""An experiment's place in the workdir: its lock, its log, its prepared data, and their removal."""

import contextlib
import datetime
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from fcn.base import progress, storage
from fcn.base.errors import InputError, explaining_breakdown
from fcn.base.logs import redirect_output
from fcn.components.example_gen.examples import INDEX_FILE, ExamplesIndex, ingest
from fcn.components.example_gen.parts import Window
from fcn.components.example_gen.window import find_window
from fcn.models.training.onednn import prefer_onednn
from fcn.models.training.shards import IdShards
from fcn.pipeline.planning import peek_at_files
from fcn.pipeline.runs.lock import exclusive, only_experiment
from fcn.pipeline.runs.record import RunHistory
from fcn.schema.config import Config
from fcn.schema.section import digest
from fcn.schema.workdir import Workdir
from fcn.workbench.experiments.entries import Entry, naming

_RESULTS = "results"
_LAST_USE = "last_use.json"


class _LastUse(storage.Document):
    """Written last, so it also marks the prepared data as whole."""

    experiment: str


@dataclass(frozen=True)
class Dataset:
    """One window's rows as ids, and the trainings made on them."""

    folder: Path

    @property
    def ids(self) -> Path:
        return self.folder / "ids"

    @property
    def graph(self) -> Path:
        return self.folder / "graph"

    def index(self) -> ExamplesIndex:
        return ExamplesIndex.read(self.ids / INDEX_FILE)

    def rows(self, split: str) -> IdShards:
        return IdShards(self.ids / f"Split-{split}")


@dataclass(frozen=True)
class Workspace:
    results: Path
    """This experiment's own folder."""
    datasets: list[Dataset]
    """One for each entry. Entries with the same data and schema share theirs."""

    @property
    def warnings(self) -> list[str]:
        return list(dict.fromkeys(text for data in self.datasets for text in data.index().warnings))


@contextlib.contextmanager
def open_workspace(
    command: str, entries: Sequence[Entry], run_day: datetime.date | None, splits: Sequence[str]
) -> Iterator[Workspace]:
    """Prepares the entries' data, whose `splits` must be fit for use. The libraries print to a log."""
    prefer_onednn()
    config = entries[0].config
    results = config.folders.experiments / _RESULTS / f"{RunHistory.new_id()}-{command}"
    log = results / f"{command}.log"
    advice = "The same command goes on from where this one stopped."
    with explaining_breakdown(f"`fcn {command}`", log, advice), contextlib.ExitStack() as stack:
        # The parsed logs are shared with `fcn run`. The ids are not, so training leaves it free to run.
        with exclusive(config.folders):
            stack.enter_context(only_experiment(config.folders))
            stack.enter_context(redirect_output(log))
            progress.begin("Preparing data")
            datasets = _prepare_all(entries, run_day, results.name)
            _remove_old(config)
        for entry, data in zip(entries, datasets, strict=True):
            with naming(entry, len(entries)):
                _check(entry.config, data, splits)
        yield Workspace(results, datasets)


def _prepare_all(entries: Sequence[Entry], run_day: datetime.date | None, experiment: str) -> list[Dataset]:
    keys = [digest(entry.config.data, entry.config.schema_) for entry in entries]
    distinct = {key: entries[keys.index(key)] for key in keys}
    windows, datasets = {}, {}
    for key, entry in distinct.items():  # a misspelt column is told before the slow part
        with naming(entry, len(distinct)):
            windows[key] = find_window(entry.config, run_day)
            peek_at_files(entry.config, windows[key])
    for key, entry in distinct.items():
        with naming(entry, len(distinct)):
            datasets[key] = _prepare(entry.config, windows[key], experiment)
    return [datasets[key] for key in keys]


def _prepare(config: Config, window: Window, experiment: str) -> Dataset:
    name = digest(window.fingerprint, config.schema_, config.data.negative_sampling_rate)
    data = Dataset(config.folders.experiments / name)
    if not (data.folder / _LAST_USE).exists():
        storage.remove(data.folder)
        index = ingest(config, window)
        if not index.rows.train:
            raise InputError("The training files hold no rows. Check that the logs were written whole.")
        from fcn.components.transform.steps import transform_examples

        transform_examples(config, index, data.graph, data.ids, refit=False)
    _LastUse(experiment=experiment).write(data.folder / _LAST_USE)
    return data


def _check(config: Config, data: Dataset, splits: Sequence[str]) -> None:
    from fcn.models.training.devices import check_device

    progress.warn(*check_device(config.training))
    for split in splits:
        rows = data.rows(split)
        if not 0 < rows.clicks < rows.rows:
            raise InputError(
                f"The {split} split has {rows.clicks:,} clicks in {rows.rows:,} rows, but needs both clicks "
                "and non-clicks. Choose another day with --date, or give more data."
            )


def _remove_old(config: Config) -> None:
    workdir, keep = config.folders, config.retention
    for folder in sorted(workdir.experiments.glob(f"{_RESULTS}/*"))[: -keep.reports]:
        storage.remove(folder)

    folders = [path for path in workdir.experiments.iterdir() if path.name != _RESULTS]
    whole = [folder for folder in folders if (folder / _LAST_USE).exists()]
    uses = {folder: _LastUse.read(folder / _LAST_USE).experiment for folder in whole}
    recent = sorted(set(uses.values()))[-keep.artifacts :]
    parsed = _parsed_folders(workdir)
    for folder in folders:
        if uses.get(folder) not in recent:
            storage.remove(folder)
    # `fcn run` would clear these too, but a workdir may be used for experiments alone.
    for location in parsed - _parsed_folders(workdir):
        storage.remove(workdir.parsed / storage.at(location).name)


def _parsed_folders(workdir: Workdir) -> set[str]:
    """The parsed logs that an experiment's data or a run's artifact was made from."""
    indexes = list(workdir.experiments.glob(f"*/ids/{INDEX_FILE}"))
    if workdir.artifacts.exists():
        indexes += workdir.artifacts.glob(f"*/*/*/{INDEX_FILE}")
    return {folder for index in indexes for folder in ExamplesIndex.read(index).folders}
