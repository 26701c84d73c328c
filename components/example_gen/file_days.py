"""Which days each file holds, where `data.date_column` gives them. Only that column is read, once."""

import contextlib
import datetime
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from fcn.base.errors import InputError
from fcn.base.storage import Document
from fcn.components.parallel import Workers
from fcn.reading.locate import expand
from fcn.reading.reader import LogReader
from fcn.reading.spec import ReadSpec
from fcn.reading.values.times import rows_by_day
from fcn.schema.config import Config
from fcn.schema.fields import TimestampField
from fcn.schema.section import digest


class _Known(Document):
    files: dict[str, tuple[datetime.date, ...] | str]
    """By a digest of the file's name, size and times: its days, or why they cannot be read."""


@dataclass(frozen=True)
class FileDays:
    days: dict[datetime.date, list[Path]]
    unreadable: dict[Path, str]

    def warnings(self, first_day: datetime.date | None) -> list[str]:
        """Raises for an unreadable file that may hold rows of `first_day` or later: one written since."""
        since = min(
            (file.stat().st_mtime for file in self.days.get(first_day or datetime.date.max, ())), default=0
        )
        for file, problem in self.unreadable.items():
            if file.stat().st_mtime >= since:
                raise InputError(problem)
        return [f"An older file is passed over. {problem}" for problem in self.unreadable.values()]


def find_file_days(config: Config) -> FileDays:
    column, memory = config.data.date_column or "", config.folders.cache / "file_days.json"
    schema = config.schema_.model_copy(update={"fields": {column: config.schema_.fields[column]}})
    spec = ReadSpec(schema, config.data.file_options, labelled=False)
    field = schema.fields[column].model_dump(include={"format", "timezone"})
    reading, keys, known = (column, field, schema.columns, schema.page, spec.options), {}, {}
    for file in expand([config.data.logs or ""]):
        status = file.stat()
        keys[file] = digest(str(file), status.st_size, status.st_mtime, status.st_ctime, reading)
    with contextlib.suppress(FileNotFoundError, InputError):
        known = _Known.read(memory).files
    if new := [file for file, key in keys.items() if key not in known]:
        found = Workers.of(config, "ExampleGen").map(partial(_days_in, spec), new, "finding the files' days")
        known = known | {keys[file]: days for file, days in zip(new, found, strict=True)}
        _Known(files={key: known[key] for key in keys.values()}).write(memory)

    result = FileDays({}, {})
    for file, key in keys.items():
        if isinstance(days := known[key], str):
            result.unreadable[file] = days
        else:
            for day in days:
                result.days.setdefault(day, []).append(file)
    return result


def _days_in(spec: ReadSpec, file: Path) -> tuple[datetime.date, ...] | str:
    ((column, field),) = spec.schema.fields.items()
    assert isinstance(field, TimestampField)
    found: set[datetime.date] = set()
    try:
        for batch in LogReader(file, spec):
            found.update(day for day, _ in rows_by_day(batch.features[column].to_numpy(), field))
    except InputError as error:
        return str(error)
    return tuple(sorted(found))
