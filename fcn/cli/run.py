"""`fcn run` and `fcn backfill`."""

import contextlib
import datetime
import signal
import sys
import threading
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import click

from fcn.base.errors import InputError
from fcn.base.terminal import REFUSED, figure, print_json, print_table, say, warn
from fcn.cli.options import (
    DAY,
    ConfigSource,
    config_options,
    date_option,
    json_option,
    prepare_to_train,
)

if TYPE_CHECKING:
    from fcn.pipeline.runs.record import RunResult
    from fcn.schema.config import Config

force_option = click.option(
    "--force", is_flag=True, help="Push even if a check fails; the manifest records it."
)


class _Unattended(click.Command):
    """A command for cron, where nobody reads the terminal: however it fails, the metrics file says so."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        try:
            return super().parse_args(ctx, list(args))
        except click.UsageError:
            lenient = click.Context(self, resilient_parsing=True, ignore_unknown_options=True)
            given, _, _ = self.make_parser(lenient).parse_args(args)
            path, overrides = given.get("config_path"), given.get("overrides")
            _record_failure(
                ConfigSource(
                    path if isinstance(path, str) else "fcn.yaml",
                    tuple(overrides) if isinstance(overrides, list) else (),
                )
            )
            raise

    def invoke(self, ctx: click.Context) -> Any:
        if threading.current_thread() is threading.main_thread():
            before = signal.signal(signal.SIGTERM, _stop)
            ctx.call_on_close(lambda: signal.signal(signal.SIGTERM, before))
        return super().invoke(ctx)


def _stop(number: int, _frame: object) -> None:
    """Ends the run through its clean-up, which frees the lease and writes the metrics file."""
    signal.signal(number, signal.SIG_DFL)
    sys.exit(128 + number)


def _load(source: ConfigSource) -> "Config":
    try:
        config = source.load()
        prepare_to_train(config)
        return config
    except InputError:
        _record_failure(source)
        raise


@contextlib.contextmanager
def _without_unused_packages() -> Iterator[None]:
    """TFX and Beam import these if they can, for a fifth of their import's time. A local run needs none.

    Only the command may do this: a program that calls `fcn.run` might go on to use them.
    """
    unused = ("keras_tuner", "kubernetes", "google.cloud.bigquery", "google.cloud.pubsub")
    hidden = [name for name in unused if name not in sys.modules]
    sys.modules.update(dict.fromkeys(hidden))  # type: ignore[arg-type]  # None makes an import fail
    try:
        yield
    finally:
        for name in hidden:
            del sys.modules[name]


def _record_failure(source: ConfigSource) -> None:
    from fcn.pipeline.runs.monitoring import record_failure_to_start

    record_failure_to_start(source.path, source.overrides)


@click.command(cls=_Unattended)
@date_option
@force_option
@json_option
@config_options
def run(source: ConfigSource, date: datetime.datetime | None, force: bool, as_json: bool) -> None:
    """Train a candidate, judge it against the live model, and push it if it passes."""
    config = _load(source)
    from fcn.base.progress_bars import showing_progress
    from fcn.pipeline import local

    with showing_progress(), _without_unused_packages():
        result = local.run(config, date.date() if date else None, force=force)
    print_result(result, quiet=as_json)
    if as_json:
        print_json(result)
    if result.status == "refused":
        sys.exit(REFUSED)


@click.command(cls=_Unattended)
@click.option("--from", "first", type=DAY, metavar="YYYY-MM-DD", required=True, help="The first day.")
@click.option("--to", "last", type=DAY, metavar="YYYY-MM-DD", required=True, help="The last day.")
@force_option
@json_option
@config_options
def backfill(
    source: ConfigSource, first: datetime.datetime, last: datetime.datetime, force: bool, as_json: bool
) -> None:
    """Run each day in order. A refused day does not stop the later ones, but makes the exit code 3."""
    config = _load(source)
    from fcn.base.progress_bars import showing_progress
    from fcn.pipeline import local

    days = local.backfill(config, first.date(), last.date(), force=force)
    results = []
    while True:
        with showing_progress():
            result = next(days, None)
        if result is None:
            break
        if isinstance(result, Exception):
            warn(f"A day was passed over. {result}")
        else:
            print_result(result, quiet=as_json)
            results.append(result)
    if as_json:
        print_json({"runs": results})
    if any(result.status == "refused" for result in results):
        sys.exit(REFUSED)


def print_result(result: "RunResult", *, quiet: bool = False) -> None:
    """With `quiet`, only what belongs on standard error."""
    for warning in result.warnings:
        warn(warning)
    if quiet:
        if result.status == "refused":
            say(f"{_headline(result)} {result.reason}", "red", sys.stderr)
        return
    say(
        _headline(result), {"pushed": "bold green", "refused": "bold red", "unchanged": "bold"}[result.status]
    )
    failed = [check for check in result.checks if not check.passed]
    if result.status != "refused":
        say(result.reason)
    if result.status == "unchanged":
        return
    for check in failed:
        say(f"  {check.name}: {check.detail}")
    models = {"candidate": result.metrics, f"version {result.live_version}": result.live_metrics}
    rows = [
        [name, figure(m.auc), figure(m.logloss), figure(m.calibration, 3)] for name, m in models.items() if m
    ]
    if rows and result.rows:
        print_table([f"{result.rows.test:,} test rows", "AUC", "log loss", "calibration"], rows)
    if served := result.served:
        say(
            f"As served: version {served.version} had AUC {figure(served.auc)}, "
            f"log loss {figure(served.logloss)} and calibration {figure(served.calibration, 3)} "
            f"on all {served.rows:,} rows of {served.date}."
        )
    if result.rows and result.epochs:
        start = f", from version {result.warm_started_from}" if result.warm_started_from else ""
        speed = f"{result.train_rows_per_second:,.0f} rows/s" + (
            f" on {result.device}" if result.device else ""
        )
        say(
            f"Training: {result.rows.train:,} rows in the window, {_epochs(result.epochs)} at {speed}{start}."
        )
    if result.refit_epochs:
        say(f"Refit: {_epochs(result.refit_epochs)}, with {result.date} too.")
    say(f"Report: {result.report}")


def _epochs(count: float) -> str:
    return "1 epoch" if count == 1 else f"{count:.4g} epochs"


def _headline(result: "RunResult") -> str:
    day = f"{result.date}: " if result.date else ""
    if result.status == "pushed":
        canary = " as the canary; `fcn promote` makes it stable" if result.canary else ""
        return f"{day}pushed version {result.version}{canary}."
    return f"{day}{result.status}. " + (
        f"Version {result.version} stays live." if result.version else "No model is live."
    )
