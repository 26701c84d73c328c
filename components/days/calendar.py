"""Which day a run judges, which it trains on, and on which its model is then asked."""

import datetime
import itertools
from collections.abc import Callable, Collection, Mapping

from fcn.base.errors import InputError
from fcn.schema.data import DataConfig


class MissingDayError(InputError):
    """There are no logs for the day, or none before it."""


def parse_run_day(text: str) -> datetime.date | None:
    """Reads YYYY-MM-DD. Empty text gives None, which stands for the newest day."""
    try:
        return datetime.date.fromisoformat(text.strip()) if text.strip() else None
    except ValueError:
        raise InputError(f"{text!r} is no date. Write it as YYYY-MM-DD.") from None


def check_run_day(data: DataConfig, run_day: datetime.date | None) -> None:
    if run_day and not data.logs:
        raise InputError("A date needs dated logs, but the config names fixed files. Leave the date out.")


def later_days(data: DataConfig, judged_day: datetime.date) -> list[datetime.date]:
    """The days on which a model is asked: by the next run's gate, and by callers. Usually one day."""
    return sorted({day + datetime.timedelta(1) for day in (judged_day, data.run_day(judged_day))})


def choose_days(
    data: DataConfig,
    present: Collection[datetime.date],
    unfinished: Mapping[datetime.date, str],
    run_day: datetime.date | None,
    is_sound: Callable[[datetime.date], bool] = lambda _: True,
) -> tuple[datetime.date, list[datetime.date], list[str]]:
    """The judged day, all the window's days, and warnings. An earlier day stands in for each bad one."""
    usable = sorted(set(present) - set(data.skip_days))
    unfinished = {day: why for day, why in unfinished.items() if day not in data.skip_days}
    asked_for = run_day and data.judged_day(run_day)
    if asked_for in unfinished or (unfinished and not usable):
        day = asked_for if asked_for in unfinished else max(unfinished)
        raise MissingDayError(f"{_not_finished(day, unfinished[day])} Wait, or if it is whole, mark it so.")
    if not usable:
        raise MissingDayError(f"No logs match {data.logs}. Check data.logs and data.skip_days.")
    run_day = run_day or usable[-1]
    judged_day = data.judged_day(run_day)
    if judged_day in data.skip_days:
        raise MissingDayError(f"{judged_day} is in data.skip_days. Take it out, or run another day.")
    if judged_day not in usable:
        why = f" ({run_day} less data.label_delay_days)" if data.label_delay_days else ""
        raise MissingDayError(
            f"There are no logs for {judged_day}{why} in {data.logs}. "
            f"The days present run from {usable[0]} to {usable[-1]}; choose one with --date."
        )
    earlier = filter(is_sound, (day for day in reversed(usable) if day < judged_day))
    judged = sorted([judged_day, *itertools.islice(earlier, data.judged_days - 1)])
    wanted = [judged[0] - datetime.timedelta(back) for back in range(data.window_days, 0, -1)]
    days = sorted(itertools.islice(earlier, len(set(wanted) & set(usable))))
    if not days:
        raise MissingDayError(
            f"There are no {'sound ' * bool(set(wanted) & set(usable))}logs in the {data.window_days} days "
            f"before {judged[0]} to train on. "
            "Choose a later day, raise data.window_days, or name the file as data.train."
        )
    known = {*present, *unfinished, *data.skip_days}
    absent = ", ".join(str(day) for day in wanted if day not in known)
    warnings = [f"The window has no logs for {absent}."] if absent else []
    warnings += [
        f"{_not_finished(d, why)} It is left out." for d, why in unfinished.items() if d >= wanted[0]
    ]
    return judged_day, [*days, *judged], warnings


def _not_finished(day: datetime.date, sign: str) -> str:
    return f"{day} is not finished: {sign}."
