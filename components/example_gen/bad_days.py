"""Ties a day's verdict to its files, so that a bad day is left out for as long as they stay the same."""

import contextlib
import datetime
from collections.abc import Iterator, Sequence

from fcn.base.errors import InputError
from fcn.components.days.verdicts import DayKeys, DayVerdict, Verdicts
from fcn.components.example_gen.parsing import parse_new
from fcn.components.example_gen.parts import Part, Window
from fcn.schema.config import Config
from fcn.schema.results import Check
from fcn.schema.section import digest

_NAMED_DAYS = 3


def day_keys(config: Config, parts: Sequence[Part], *, parsed: bool = True) -> DayKeys:
    files = digest([part.source.content for part in parts])
    return DayKeys.of(config, files, digest([part.content for part in parts]) if parsed else "")


def unreadable(config: Config, day: datetime.date, parts: Sequence[Part], problem: str) -> DayVerdict:
    check = Check(name="readable", passed=False, detail=problem)
    return DayVerdict(
        date=day, keys=day_keys(config, parts, parsed=False), counts=None, checks=(check,), broken=True
    )


@contextlib.contextmanager
def remembering_unreadable(config: Config, window: Window) -> Iterator[None]:
    """A file that cannot be read stops this run. Later ones leave its days out."""
    try:
        yield
    except InputError as error:
        verdicts, settings = Verdicts.of(config), day_keys(config, []).settings
        # The reader's errors begin with the file. If these settings have never worked, they may be the fault.
        if any(known.counts and known.keys.settings == settings for known in verdicts.days.values()):
            for day, parts in window.by_day.items():
                known, verdict = verdicts.days.get(day), unreadable(config, day, parts, str(error))
                is_named = str(error).startswith(
                    tuple(f"{p.source.path}{mark}" for p in parts for mark in ",:")
                )
                if is_named and not (known and known.keys.files == verdict.keys.files):
                    verdicts.update([verdict])
            verdicts.save()
        raise


def is_about(verdict: DayVerdict, config: Config, parts: Sequence[Part]) -> bool:
    """Whether the day's logs are still those that the verdict was given on."""
    if verdict.keys.files == day_keys(config, parts, parsed=False).files:
        return True
    if not (config.data.date_column and verdict.counts):
        return False
    with contextlib.suppress(InputError):
        parse_new(config, [part.source for part in parts])
        return verdict.keys.rows == day_keys(config, parts).rows
    return False


def notices(left_out: Sequence[DayVerdict]) -> list[str]:
    reasons = {
        day.date: day.failures[0].detail.partition(". ")[0].rstrip(".") for day in left_out[-_NAMED_DAYS:]
    }
    notices = [f"{day} is left out until its file changes. {reason}." for day, reason in reasons.items()]
    if more := left_out[:-_NAMED_DAYS]:
        notices.append(f"So are {len(more)} more from {more[0].date} to {more[-1].date}.")
    return notices
