"""Keeps the workdir's size level, however the runs end. Call all of it with the run's lease held."""

import contextlib
import errno
import itertools
import os
import shutil
from collections.abc import Iterable, Iterator
from pathlib import Path

from fcn.base import storage
from fcn.base.errors import InputError
from fcn.components.example_gen.digests import forget_unused_digests
from fcn.components.example_gen.examples import INDEX_FILE, ExamplesIndex
from fcn.components.example_gen.parts import Window
from fcn.pipeline.runs.record import RunHistory
from fcn.schema.config import Config
from fcn.schema.workdir import Workdir
from fcn.serving.versions import ServingFolder

# TensorFlow, SQLite and Beam's workers pass on the text of the error, and not its number.
_NO_SPACE_TEXTS = (os.strerror(errno.ENOSPC), os.strerror(errno.EDQUOT), "disk is full")
_NEARLY_NO_BYTES = 1 << 20


def apply_retention(config: Config) -> None:
    """Removes what `retention` does not keep, at the end of a run."""
    keep, serving = config.retention, ServingFolder.of(config.folders)
    with serving.locked():
        # A label delay, or several judged days, make later runs score a version that has been replaced.
        serving.prune(max(keep.versions, config.data.label_delay_days + config.data.judged_days))
        serving.remove_leftovers()
    RunHistory(config.folders.runs).prune(keep.runs, keep.reports)
    forget_unused_digests(config)
    if recorded := _recorded_artifacts(config):
        _remove_all(path for path in _artifacts(config.folders) if str(path) not in recorded)
        remove_unused_logs(config.folders)
        storage.remove(config.folders.checkpoints)


def remove_leftovers(config: Config) -> None:
    """Clears what failed runs have left, except what the last of them needs to go on."""
    workdir, serving = config.folders, ServingFolder.of(config.folders)
    storage.remove(workdir.scratch)
    for folder in workdir.cache, workdir.state, workdir.parsed:
        storage.remove_leftovers(folder)
    if _disk_is_full(workdir):
        _remove_all([workdir.artifacts, workdir.checkpoints, _full_disk_note(workdir)])

    artifacts, kept = _artifacts(workdir), _recorded_artifacts(config)
    artifacts.sort(key=lambda path: (len(path.name), path.name))  # by execution, the newest last
    kept |= {str(path) for path in {str(path.parent): path for path in artifacts}.values()}
    _remove_all(path for path in artifacts if str(path) not in kept)
    _remove_all(sorted(storage.children(workdir.checkpoints), key=_last_written)[:-1])
    RunHistory(workdir.runs).prune(config.retention.runs, config.retention.reports)
    with serving.locked():
        serving.remove_leftovers()


def remove_unused_logs(workdir: Workdir, coming: Window | None = None) -> None:
    """Removes the parsed files that neither a kept artifact nor the `coming` window reads."""
    used = {str(folder) for folder in coming.folders} if coming else set()
    for examples in storage.children(workdir.artifacts, "ExampleGen/examples/*"):
        with contextlib.suppress(FileNotFoundError, InputError):
            used |= set(ExamplesIndex.read(examples / INDEX_FILE).folders)
    _remove_all(path for path in storage.children(workdir.parsed) if str(path) not in used)


@contextlib.contextmanager
def noting_full_disk(workdir: Workdir) -> Iterator[None]:
    """After an error for lack of space, `remove_leftovers` gives up all that can be made again."""
    try:
        yield
    except Exception as error:
        if any(text in f"{error} {error.__cause__}" for text in _NO_SPACE_TEXTS):
            with contextlib.suppress(OSError):
                _full_disk_note(workdir).write_bytes(b"")
        raise


def _full_disk_note(workdir: Workdir) -> Path:
    return workdir.state / "disk_was_full"


def _disk_is_full(workdir: Workdir) -> bool:
    if not storage.is_local(workdir.root):
        return False
    return _full_disk_note(workdir).exists() or shutil.disk_usage(workdir.root).free < _NEARLY_NO_BYTES


def _artifacts(workdir: Workdir) -> list[Path]:
    """TFX writes <component>/<output>/<execution>, and its own notes under <component>/.system."""
    return storage.children(workdir.artifacts, "*/*/*")


def _recorded_artifacts(config: Config) -> set[str]:
    with_artifacts = (record for record in RunHistory(config.folders.runs).newest_first() if record.artifacts)
    recent = itertools.islice(with_artifacts, config.retention.artifacts)
    return {str(storage.at(location)) for record in recent for location in record.artifacts.values()}


def _last_written(folder: Path) -> float:
    return max((file.stat().st_mtime for file in storage.files_under(folder)), default=0)


def _remove_all(paths: Iterable[Path]) -> None:
    for path in list(paths):
        storage.remove(path)
