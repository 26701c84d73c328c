"""`fcn compare` and `fcn tune`."""

import datetime
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import click

from fcn.base.terminal import figure, print_outcome, print_table, say
from fcn.cli.options import ConfigSource, config_options, date_option, json_option, prepare_to_train

if TYPE_CHECKING:
    from fcn.schema.config import Config
    from fcn.workbench.experiments.comparison import Comparison, EntryResult, Estimate
    from fcn.workbench.experiments.tune import Search

_STUDIES = ("baselines", "ablation", "depth", "ecn-vs-lcn", "aggregation")
_MAX_DEPTH = 4
_PRINTED_TRIALS = 5


@click.command()
@click.argument("texts", nargs=-1, metavar="[ENTRY]...")
@click.option("--study", type=click.Choice(_STUDIES), help="One of the paper's studies, in place of entries.")
@click.option(
    "--seeds", type=click.IntRange(1), default=3, metavar="N", help="Trainings per entry. Default: 3."
)
@click.option(
    "--max-depth",
    type=click.IntRange(1, 32),
    metavar="N",
    help=f"For the studies of depth. Default: {_MAX_DEPTH}.",
)
@date_option
@json_option
@config_options
def compare(
    source: ConfigSource,
    texts: tuple[str, ...],
    study: str | None,
    seeds: int,
    max_depth: int | None,
    date: datetime.datetime | None,
    as_json: bool,
) -> None:
    """Train models or settings side by side, over several seeds. Nothing is pushed.

    An ENTRY is a model kind, settings, or both. Each is tested against the first:

    \b
      fcn compare dcnv2 fcn_p fcn_p,model.exp_layers=4
      fcn compare --study baselines
    """
    if bool(texts) == bool(study):
        raise click.UsageError("Give either entries, such as `fcn_p dcnv2`, or --study.")
    if max_depth and study not in ("depth", "ecn-vs-lcn"):
        raise click.UsageError("--max-depth goes with --study depth or --study ecn-vs-lcn.")
    from fcn.workbench.experiments.entries import parse_entries, study_entries

    def load(overrides: Sequence[str]) -> "Config":
        return ConfigSource(source.path, (*source.overrides, *overrides)).load()

    source.load()  # a fault of the file itself is no entry's
    entries = study_entries(study, max_depth or _MAX_DEPTH, load) if study else parse_entries(texts, load)
    prepare_to_train(*(entry.config for entry in entries))
    from fcn.base.progress_bars import showing_progress
    from fcn.workbench.experiments import compare as experiment

    with showing_progress():
        comparison = experiment.compare(entries, seeds, date.date() if date else None, study)
    print_outcome(comparison, as_json, _print_comparison)


@click.command()
@click.option("--trials", type=click.IntRange(1), metavar="N", help="Stop when N trials are done in all.")
@click.option("--minutes", type=click.FloatRange(0, min_open=True), metavar="M", help="Stop after M minutes.")
@date_option
@json_option
@config_options
def tune(
    source: ConfigSource,
    trials: int | None,
    minutes: float | None,
    date: datetime.datetime | None,
    as_json: bool,
) -> None:
    """Search depths, dropout and l2 on the validation rows, and print the best as config."""
    if not (trials or minutes) or not math.isfinite(minutes or 0):
        raise click.UsageError("Give a budget, such as --trials 20 or --minutes 30.")
    config = source.load()
    prepare_to_train(config)
    from fcn.base.progress_bars import showing_progress
    from fcn.workbench.experiments import tune as experiment

    with showing_progress():
        search = experiment.tune(config, trials, minutes, date.date() if date else None)
    print_outcome(search, as_json, _print_search)


def _print_comparison(comparison: "Comparison") -> None:
    from fcn.workbench.experiments.comparison import by_auc
    from fcn.workbench.experiments.trial import LATENCY_ROWS

    rows, day = comparison.entries[0].rows, f" of {comparison.date}" if comparison.date else ""
    seeds = f"{comparison.seeds} seeds" if comparison.seeds > 1 else "one seed"
    say(f"Trained on {rows.train:,} rows with {seeds}; tested on {rows.test:,} rows{day}.\n")
    entries = by_auc(comparison.entries) if comparison.study == "baselines" else comparison.entries
    header = ["Entry", "AUC", "Change", "95% interval", "p", "Log loss", "Parameters", "s/epoch", "ms"]
    print_table(header, map(_row, entries))
    say(f"\nChange: in AUC, against {comparison.entries[0].name}. ms: to score {LATENCY_ROWS} rows.")
    if comparison.seeds > 1:
        say("The interval covers the luck of seeds and test rows; p (Welch's t-test), only that of seeds.")
    else:
        say("The interval covers only the luck of the test rows. For that of seeds, and p, use --seeds 3.")
    say(f"JSON: {comparison.file}\nPlot: {comparison.plot}\nEfficiency: {comparison.efficiency_plot}")


def _row(entry: "EntryResult") -> list[str]:
    if not (entry.auc and entry.logloss):
        return [entry.name, "diverged"]
    finished = sum(not trial.failure for trial in entry.trials)
    return [
        entry.name + (f" ({finished} of {len(entry.trials)} seeds)" if finished < len(entry.trials) else ""),
        _spread(entry.auc),
        "-" if entry.auc.change is None else f"{entry.auc.change:+.4f}",
        "{:+.4f} to {:+.4f}".format(*entry.auc_change_interval) if entry.auc_change_interval else "-",
        "<0.001"
        if entry.auc.p_value is not None and entry.auc.p_value < 0.001
        else figure(entry.auc.p_value, 3),
        _spread(entry.logloss),
        f"{entry.parameters:,}",
        figure(entry.seconds_per_epoch, 1),
        figure(entry.latency_ms, 2),
    ]


def _spread(estimate: "Estimate") -> str:
    return figure(estimate.mean) + ("" if estimate.deviation is None else f" ± {estimate.deviation:.4f}")


def _print_search(search: "Search") -> None:
    """All of it is YAML."""
    import yaml

    day = f" of {search.date}" if search.date else ""
    say(f"# The best of {len(search.trials)} trial(s), by AUC on {search.valid_rows:,} validation rows{day}:")
    ranked = sorted(enumerate(search.trials), key=lambda pair: -(pair[1].valid_auc or 0))
    for rank, (number, trial) in enumerate(ranked):
        if rank < _PRINTED_TRIALS or number == 0:
            settings = ",".join(
                f"{key}={value}" for key, value in trial.settings.items() if value is not None
            )
            score = "diverged" if trial.failure else figure(trial.valid_auc)
            say(f"#   {score}  {settings}{'' if number else '  (the config as it is)'}")
    say("# These two sections replace the config's own.")
    say(yaml.safe_dump(search.config, sort_keys=False).rstrip())
