"""Which files a run reads, and which split each share of their rows goes to."""

import dataclasses
import datetime
import functools
from collections.abc import Mapping, Sequence
from pathlib import Path

from fcn.base.errors import InputError
from fcn.components.days.calendar import check_run_day, choose_days, later_days
from fcn.components.days.verdicts import DayVerdict, Verdicts
from fcn.components.example_gen.bad_days import is_about, notices, remembering_unreadable, unreadable
from fcn.components.example_gen.digests import digest_on_workers
from fcn.components.example_gen.file_days import find_file_days
from fcn.components.example_gen.parsing import Source, parse_new
from fcn.components.example_gen.parts import Part, Split, Window
from fcn.components.example_gen.snapshots import find_snapshots, leak_warnings
from fcn.reading.locate import expand, find_dated_logs, unread_shards
from fcn.schema.config import Config

_HALVES = (0.5, 0.5)


def find_window(config: Config, run_day: datetime.date | None = None, *, all_days: bool = False) -> Window:
    """The window of the run for `run_day`, by default the newest day present.

    The days that were found bad are left out, unless `all_days` is set.
    """
    check_run_day(config.data, run_day)
    if config.data.logs:
        window = _window_of_logs(config, run_day, {} if all_days else Verdicts.of(config).days)
    else:
        window = Window(judged_day=None, parts=tuple(_fixed_parts(config)))
    trained = sorted({part.day for part in window.parts if part.day and "train" in part.splits})
    days = [part.day for part in window.parts if part.day]
    if window.judged_day:
        days += later_days(config.data, window.judged_day)
    if any(config.schema_.joined.keys() & rate.columns for rate in config.schema_.past_clicks.values()):
        days += [part.day for part in window.history if part.day]
    return dataclasses.replace(
        window,
        snapshots=tuple(find_snapshots(config, days, max(trained, default=None))),
        warnings=(*window.warnings, *leak_warnings(config)),
    )


def _window_of_logs(
    config: Config, run_day: datetime.date | None, verdicts: Mapping[datetime.date, DayVerdict]
) -> Window:
    data, left_out = config.data, dict[datetime.date, DayVerdict]()
    files, unfinished, warnings = _find_logs(config, run_day and data.judged_day(run_day))

    @functools.cache
    def parts_of(day: datetime.date) -> list[Part]:
        return _day_parts(config, day, files[day], ("train", "train"))

    def is_sound(day: datetime.date) -> bool:
        if (
            (verdict := verdicts.get(day))
            and not verdict.is_sound
            and is_about(verdict, config, parts_of(day))
        ):
            left_out[day] = verdict
        return day not in left_out

    judged_day, days, notes = choose_days(data, files, unfinished, run_day, is_sound)
    if not data.date_column:
        notes += filter(None, [unread_shards(data.logs or "", {day: files[day] for day in days})])
    judged = days[-data.judged_days :]
    parts = [
        dataclasses.replace(part, splits=("valid", "test")) if day in judged else part
        for day in days
        for part in parts_of(day)
    ]
    reach = max(
        (rate.days + data.label_delay_days for rate in config.schema_.past_clicks.values()), default=0
    )
    before = [days[0] - datetime.timedelta(back) for back in range(reach, 0, -1)]
    history = [day for day in before if day in files and day not in data.skip_days and is_sound(day)]
    window = Window(
        judged_day=judged_day,
        parts=tuple(parts),
        history=tuple(part for day in history for part in parts_of(day)),
        left_out=tuple(part for day in left_out for part in parts_of(day)),
        warnings=(*warnings, *notes, *notices([left_out[day] for day in sorted(left_out)])),
    )
    if not data.date_column:
        return window
    with remembering_unreadable(config, window):  # a day is then known by its rows
        parse_new(config, window.sources)
    faults = {
        part.day: fault for part in (*window.history, *parts) if (fault := part.label_fault) and part.day
    }
    if judged_day in faults:
        raise InputError(faults[judged_day])
    spoiled = {day: unreadable(config, day, parts_of(day), fault) for day, fault in faults.items()}
    return _window_of_logs(config, run_day, {**verdicts, **spoiled}) if spoiled else window


def _find_logs(
    config: Config, judged_day: datetime.date | None = None
) -> tuple[dict[datetime.date, list[Path]], dict[datetime.date, str], list[str]]:
    """Each finished day's files, the sign that each other day is not finished, and warnings."""
    if not config.data.date_column:
        logs = find_dated_logs(config.data.logs or "")
        return logs.days, logs.unfinished, []
    found = find_file_days(config)
    newest = max((day for day in found.days if day <= (judged_day or day)), default=None)
    return found.days, {}, found.warnings(newest)


def _day_parts(
    config: Config, day: datetime.date, files: Sequence[Path], splits: tuple[Split, ...]
) -> list[Part]:
    digest_on_workers(config, files)
    return [
        Part(name=str(day), day=day, source=Source.of(config, file, _HALVES), splits=splits) for file in files
    ]


def day_window(config: Config, day: datetime.date) -> Window:
    """Only that day's rows, as judged ones. It has no parts if the day has no logs, or is skipped."""
    files = [] if day in config.data.skip_days else _find_logs(config, day)[0].get(day, [])
    window = Window(judged_day=day, parts=tuple(_day_parts(config, day, files, ("valid", "test"))))
    if config.data.date_column:
        parse_new(config, window.sources)
    if fault := next(filter(None, (part.label_fault for part in window.parts)), None):
        raise InputError(fault)
    return window


def days_present(config: Config) -> list[datetime.date]:
    if not config.data.logs:
        raise InputError("This needs dated logs, but the config names fixed files. Set data.logs.")
    return sorted(_find_logs(config)[0])


def _fixed_parts(config: Config) -> list[Part]:
    data = config.data
    shares: dict[Split, dict[Split, float]] = {
        "train": {"train": 1},
        "valid": {"valid": 1},
        "test": {"test": 1},
    }
    if not data.valid:
        half = data.judged_share / 2
        held_out: dict[Split, float] = {"valid": half} if data.test else {"valid": half, "test": half}
        shares["train"] = {"train": 1 - sum(held_out.values()), **held_out}
    elif not data.test:
        shares["valid"] = {"valid": 0.5, "test": 0.5}
    files = {name: expand(getattr(data, name)) if getattr(data, name) else [] for name in shares}
    if shared := set(files["train"]) & {*files["valid"], *files["test"]}:
        raise InputError(
            f"{min(shared, key=str)} is both trained on and judged on. Take it out of data.train."
        )
    digest_on_workers(config, (path for paths in files.values() for path in paths))
    return [
        Part(
            name=name,
            day=None,
            source=Source.of(config, path, tuple(division.values())),
            splits=tuple(division),
        )
        for name, division in shares.items()
        for path in files[name]
    ]
