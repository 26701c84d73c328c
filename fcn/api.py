"""The pipeline, for Python callers."""

import datetime
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fcn import stack
from fcn.base.errors import InputError
from fcn.components.days.calendar import parse_run_day
from fcn.pipeline import local
from fcn.pipeline.runs.monitoring import record_failure_to_start
from fcn.pipeline.runs.record import RunResult
from fcn.schema.config import Config
from fcn.schema.loading import build_config, load_config
from fcn.workbench.experiments.entries import backtest_entries

if TYPE_CHECKING:
    from tfx.orchestration.pipeline import Pipeline

    from fcn.workbench.backtest.result import Backtest

ConfigLike = str | os.PathLike[str] | Mapping[str, Any]


def run(
    config: ConfigLike = "fcn.yaml",
    date: datetime.date | str | None = None,
    *,
    overrides: Iterable[str] = (),
    force: bool = False,
) -> RunResult:
    """Does what `fcn run` does. A refusal is a result; a bad config or file raises `InputError`.

    Args:
        config: The path of a config file, or its content as a dict, with paths from the current folder.
        date: The day to run. By default, the newest present.
        overrides: Texts such as `"training.seed=1"`, as for `--set`.
        force: Push even if a check fails.

    Returns:
        Whether the model was pushed, and the figures and checks behind that.
    """
    overrides = tuple(overrides)
    try:
        settled, day = _settle(config, overrides), None if date is None else _day(date)
    except InputError:
        if not isinstance(config, Mapping):
            record_failure_to_start(config, overrides)
        raise
    return local.run(settled, day, force=force)


def build_pipeline(
    config: ConfigLike = "fcn.yaml",
    date: datetime.date | str | None = None,
    *,
    overrides: Iterable[str] = (),
    force: bool = False,
) -> "Pipeline":
    """The TFX pipeline, for an orchestrator of your own.

    Args:
        config: The path of a config file, or its content as a dict, with paths from the current folder.
        date: The day to run. By default, each run of the pipeline takes the newest day present at that time.
        overrides: Texts such as `"training.seed=1"`, as for `--set`.
        force: Push even if a check fails.
    """
    settled = _settle(config, overrides)
    from fcn.pipeline import graph

    return graph.build_pipeline(settled, None if date is None else _day(date), force=force)


def backtest(
    config: ConfigLike,
    first: datetime.date | str,
    last: datetime.date | str,
    entries: Iterable[str] = (),
    *,
    overrides: Iterable[str] = (),
) -> "Backtest":
    """Does what `fcn backtest` does: replays the daily runs, and measures each day's AUC as served.

    Args:
        config: The path of a config file, or its content as a dict, with paths from the current folder.
        first: The first day that is scored.
        last: The last day that is scored.
        entries: Model kinds, settings or both, such as `"fcn_p,model.exp_layers=4"`. Each is compared with
            the first. By default, the config as it is.
        overrides: Texts such as `"training.seed=1"`, as for `--set`. They hold for every entry.
    """
    shared, texts = tuple(overrides), [entries] if isinstance(entries, str) else list(entries)
    settled = backtest_entries(texts, lambda own: _settle(config, (*shared, *own)))
    from fcn.workbench.backtest import run

    return run.backtest(settled, _day(first), _day(last))


def _settle(config: ConfigLike, overrides: Iterable[str]) -> Config:
    if not stack.is_installed():
        raise InputError(stack.NOT_INSTALLED)
    if isinstance(config, Mapping):
        return build_config(config, overrides, base=Path.cwd())
    return load_config(config, overrides)


def _day(date: datetime.date | str) -> datetime.date:
    if not isinstance(date, str):
        return date.date() if isinstance(date, datetime.datetime) else date
    if day := parse_run_day(date):
        return day
    raise InputError("The date is empty. Write it as YYYY-MM-DD.")
