"""`fcn backtest`."""

import datetime
from typing import TYPE_CHECKING

import click

from fcn.base.terminal import figure, print_outcome, print_table, say
from fcn.cli.options import DAY, ConfigSource, config_options, json_option, prepare_to_train

if TYPE_CHECKING:
    from fcn.workbench.backtest.result import Backtest, BacktestDay, BacktestEntry

_FIGURES = ["AUC", "change", "95% interval", "log loss", "calibration"]


@click.command()
@click.argument("texts", nargs=-1, metavar="[ENTRY]...")
@click.option("--from", "first", type=DAY, metavar="YYYY-MM-DD", required=True, help="The first day scored.")
@click.option("--to", "last", type=DAY, metavar="YYYY-MM-DD", required=True, help="The last day scored.")
@json_option
@config_options
def backtest(
    source: ConfigSource,
    texts: tuple[str, ...],
    first: datetime.datetime,
    last: datetime.datetime,
    as_json: bool,
) -> None:
    """Replay the daily runs, gate included, and measure each day's AUC as served. Nothing is pushed.

    An ENTRY is a model kind, settings, or both; without one, the config is replayed as it is.
    Each entry is compared with the first:

    \b
      fcn backtest --from 2026-01-05 --to 2026-01-11 fcn_p data.window_days=14
    """
    from fcn.workbench.experiments.entries import backtest_entries

    entries = backtest_entries(texts, source.load)
    prepare_to_train(*(entry.config for entry in entries))
    from fcn.base.progress_bars import showing_progress
    from fcn.workbench.backtest import run

    with showing_progress():
        result = run.backtest(entries, first.date(), last.date())
    print_outcome(result, as_json, _print_tables)


def _print_tables(result: "Backtest") -> None:
    compared = len(result.entries) > 1
    header = _FIGURES if compared else [_FIGURES[0], *_FIGURES[3:]]
    days = [
        [entry.name, day.date, day.status, *_figures(day, compared)]
        for entry in result.entries
        for day in entry.days
    ]
    print_table(["entry", "day", "run before", *header], days)
    say("")
    means = [[entry.name, entry.refusals, *_figures(entry, compared)] for entry in result.entries]
    print_table(["mean as served", "refusals", *header], means)
    say(f"\nPage: {result.report}")


def _figures(of: "BacktestDay | BacktestEntry", compared: bool) -> list[str]:
    change = ["", ""] if compared else []
    if of.interval:
        change = [f"{of.change:+.4f}", "{:+.4f} to {:+.4f}".format(*of.interval)]
    return [figure(of.auc), *change, figure(of.logloss), figure(of.calibration, 3)]
