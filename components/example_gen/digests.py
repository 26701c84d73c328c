"""Digests of files' bytes. A large or remote file is read again only when its size or times have changed."""

import datetime
import hashlib
import os
from collections.abc import Iterable
from pathlib import Path

from fcn.base import progress, storage
from fcn.components.parallel import Workers
from fcn.schema.config import Config
from fcn.schema.section import digest

LARGE_FILE_BYTES = 32 << 20
_FOLDER = "digests"


def content_digest(config: Config, path: Path) -> str:
    note = _note(config, path, path.stat())
    if note is None:
        return _hash_file(path)
    if not _is_known(note):
        progress.report(f"reading {path.name}", 0, 1)
        _write_note((path, note))
    return note.read_text()


def digest_on_workers(config: Config, paths: Iterable[Path]) -> None:
    """Has the workers read the new large files, so that `content_digest` need not, one after another."""
    large = [(path, status) for path in paths if (status := path.stat()).st_size >= LARGE_FILE_BYTES]
    notes = [(path, _note(config, path, status)) for path, status in large]
    if len(new := [(path, note) for path, note in notes if note and not _is_known(note)]) > 1:
        Workers.of(config, "ExampleGen").map(_write_note, new, "reading new files")


def forget_unused_digests(config: Config) -> None:
    for month in storage.children(config.folders.cache / _FOLDER):
        if month.name not in _months():
            storage.remove(month)


def _note(config: Config, path: Path, status: os.stat_result) -> Path | None:
    """Where the file's digest is kept, if it is."""
    if not status.st_mtime or (storage.is_local(path) and status.st_size < LARGE_FILE_BYTES):
        return None
    name = digest(str(path), status.st_size, status.st_mtime, status.st_ctime)
    return config.folders.cache / _FOLDER / _months()[0] / name


def _is_known(note: Path) -> bool:
    """A digest that is still in use moves on from last month's folder."""
    if note.exists():
        return True
    if known := (earlier := note.parent.with_name(_months()[1]) / note.name).exists():
        storage.write_text(note, earlier.read_text())
    return known


def _months() -> tuple[str, str]:
    """This month and the last."""
    first = datetime.date.today().replace(day=1)
    return f"{first:%Y-%m}", f"{first - datetime.timedelta(1):%Y-%m}"


def _write_note(task: tuple[Path, Path]) -> None:
    storage.write_text(task[1], _hash_file(task[0]))


def _hash_file(path: Path) -> str:
    hashed = hashlib.sha256()
    with path.open("rb") as file:
        while block := file.read(1 << 20):
            hashed.update(block)
    return hashed.hexdigest()
