"""A simulated year of daily runs, with nobody's help but for one rollback.

    python -m benchmarks.year [--keras] [--days 365] [--rows 6000] [--seed 0]

Each day `fcn.run` is called once, in this process. year_logs.py has the calendar. By default a logistic
regression stands in for the Keras model, as quick_model.py explains; `--keras` replaces nothing.
"""

import argparse
import contextlib
import dataclasses
import itertools
import os
import shutil
import statistics
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from pathlib import Path
from unittest import mock

import yaml

import fcn

# isort: split
from benchmarks import quick_model
from benchmarks.year_logs import SCHEMA, SPOILED, YEAR, Calendar, World
from fcn.base import lease, progress, storage
from fcn.metrics.figures import auc
from fcn.schema.loading import load_config
from fcn.serving.versions import ServingFolder
from fcn.workbench.versions import roll_back

_PROBE_ROWS = 20_000
_BAD_AUC_DROP = 0.02
_WEEK, _YOUNG_DAYS = 7, 30


@dataclasses.dataclass(kw_only=True)
class Day:
    number: int
    is_sound: bool
    """Its log was there, whole and true. Holidays and lasting changes are sound."""
    status: str
    reason: str
    bad_push: str | None
    cpu_seconds: float
    disk_bytes: int
    history_bytes: int
    """Those of them that hold the runs' records, reports and lineage, whose size is the same for any logs."""
    rows: int


class Killed(BaseException):
    pass


@contextlib.contextmanager
def killed_in(step: str, workdir: Path):
    """Stops the run as it is about to finish a file in `step`, and leaves the workdir as it was just then."""
    copy, replace, steps = workdir.with_name("at the kill"), os.replace, []
    listener = mock.Mock(begin=steps.append)

    def replace_or_die(*paths):
        if step in steps and not copy.exists() and threading.current_thread() is threading.main_thread():
            shutil.copytree(workdir, copy)
            raise Killed
        replace(*paths)

    try:
        with progress.listening(listener), mock.patch("os.replace", replace_or_die):
            yield
    except (Killed, OSError):  # Beam turns it into an error of its own
        if not copy.exists():
            raise
        shutil.rmtree(workdir)  # what the run's own clean-up did, a killed run would not have done
        copy.rename(workdir)


def simulate(calendar: Calendar, folder: Path, *, rows: int, seed: int = 0, keras: bool = False, **settings):
    """Yields each day's outcome."""
    world, file = World(calendar, rows, seed), folder / "fcn.yaml"
    model = {"embedding_dim": 4, "exp_layers": 1, "lin_layers": 1}
    file.write_text(
        yaml.safe_dump({"data": {"logs": "logs/{date}.csv"}, "schema": SCHEMA, "model": model} | settings)
    )
    config = load_config(file)
    workdir, serving = config.folders.root, ServingFolder.of(config.folders)
    predict = (lambda path, rows: fcn.load(path).predict(rows)) if keras else quick_model.predict
    spoiled = {world.date(day) for day, fault in calendar.faults.items() if fault in SPOILED}

    def deliver(day, log):
        storage.write_text(folder / "logs" / f"{world.date(day)}.csv", log.to_csv(index=False))

    def run(day):
        killing = (
            killed_in(calendar.kills[day], workdir) if day in calendar.kills else contextlib.nullcontext()
        )
        try:
            with killing:
                result = fcn.run(file, world.date(day))
                return result.status, result.reason
        except (fcn.InputError, OSError) as error:
            return "failed", str(error)
        return "killed", calendar.kills[day]

    def true_auc(day):
        probe, live = world.rows(day + 1, _PROBE_ROWS), serving.live()
        return auc(probe["click"].to_numpy() == 1, predict(live.path, probe)) if live else 0.5

    with contextlib.ExitStack() as stack:
        stack.enter_context(contextlib.nullcontext() if keras else quick_model.in_place_of_keras())
        stack.enter_context(mock.patch.object(lease, "LAPSE_SECONDS", 0))  # a "killed" holder lives on here
        for day in range(1 - _WEEK, 1):
            deliver(day, world.rows(day))
        for day in range(1, calendar.days + 1):
            for own_day, log in world.deliveries(day).items():
                deliver(own_day, log)
            before, auc_before, began = serving.live(), true_auc(day), time.process_time()
            status, reason = run(day)
            cpu_seconds, live, bad_push = time.process_time() - began, serving.live(), None
            if live != before and spoiled & set(live.manifest.trained_days):
                bad_push = "it has trained on a spoiled day"
            elif live != before and true_auc(day) < auc_before - _BAD_AUC_DROP:
                bad_push = "it is worse than the model before it"
            if day in calendar.rollbacks:
                restored = roll_back(config.folders, None, config.callers)
                deliver(day, world.rows(day).iloc[[*range(len(world.rows(day))), 0]])
                run(day)
                bad_push = bad_push if serving.live() == restored else "it was rolled back"
            yield Day(
                number=day,
                is_sound=day not in calendar.faults,
                status=status,
                reason=reason,
                bad_push=bad_push,
                cpu_seconds=cpu_seconds,
                disk_bytes=_bytes_in(workdir),
                history_bytes=_bytes_in(config.folders.runs, config.folders.state),
                rows=len(world.rows(day)),
            )


def _bytes_in(*folders: Path) -> int:
    return sum(path.stat().st_size for folder in folders for path in storage.files_under(folder))


def summarise(days: list[Day], young: list[Day]) -> dict[str, float]:
    """A ratio sets the last week against the last week of `young`, a shorter life on the same logs."""
    early = len(young)

    def ratio(figure: Callable[[Day], float]) -> float:
        last, first = (statistics.fmean(map(figure, life[-_WEEK:])) for life in (days, young))
        return last / first

    sound = [day for day in days if day.is_sound]
    waits = itertools.groupby(days, lambda day: day.is_sound and day.status != "pushed")
    return {
        "bad models pushed": sum(bool(day.bad_push) for day in days),
        "sound days": len(sound),
        "sound days refused": sum(day.status in ("refused", "failed") for day in sound),
        "most sound days in a row without a push": max(
            (len(list(own)) for waited, own in waits if waited), default=0
        ),
        f"disk use, over day {early}'s": ratio(lambda day: day.disk_bytes),
        "the same, without the history": ratio(lambda day: day.disk_bytes - day.history_bytes),
        "the history at the end, MB": days[-1].history_bytes / 1e6,
        f"CPU time of a run, over day {early}'s": ratio(lambda day: day.cpu_seconds),
        f"rows, over day {early}'s": ratio(lambda day: day.rows),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--keras", action="store_true")
    parser.add_argument("--days", type=int, default=YEAR.days)
    parser.add_argument("--rows", type=int, default=6000, help="on a weekday, at first")
    parser.add_argument("--seed", type=int, default=0)
    given, days, young = parser.parse_args(), [], []
    if given.days < _YOUNG_DAYS:
        parser.error(f"--days must be {_YOUNG_DAYS} or more")
    calendar = dataclasses.replace(YEAR, days=given.days)
    options = {"rows": given.rows, "seed": given.seed, "keras": given.keras}
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryDirectory() as other:
        # The first month is lived again, in turns with the last, since a machine's speed drifts.
        again = simulate(calendar, Path(other), **options)
        for day in simulate(calendar, Path(folder), **options):
            days.append(day)
            if day.number > given.days - _YOUNG_DAYS:
                young.append(next(again))
            if len(young) == _YOUNG_DAYS:
                again.close()
            event = calendar.faults.get(day.number, "")
            why = day.bad_push or ("" if day.status == "pushed" else day.reason[:150])
            figures = f"{day.cpu_seconds:5.1f} s {day.disk_bytes / 1e6:5.1f} MB"
            print(f"{day.number:3} {figures}  {event:15} {day.status:8} {why}", file=sys.stderr, flush=True)
    for name, figure in summarise(days, young).items():
        print(f"{name}: {figure:.3g}")


if __name__ == "__main__":
    main()
