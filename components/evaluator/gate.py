"""The gate: may the candidate replace the live model? docs/gate.md explains each check."""

import dataclasses
from collections.abc import Iterator, Mapping

import numpy as np
import pyarrow as pa

from fcn.components.admission import enough_rows
from fcn.components.evaluator.segments import ScoredRows, judge_segments
from fcn.metrics.estimates import Estimate, ratio_of_sums, share_interval
from fcn.metrics.figures import as_unweighted, count_invalid, curves, measure, row_losses, row_weights
from fcn.schema.gate import GateConfig
from fcn.schema.results import Check, Verdict

_CALIBRATION_NOISE = 1.05
"""Two sound trainings' mean predictions can differ by this factor."""


def judge(
    config: GateConfig,
    labels: np.ndarray,
    candidate: np.ndarray,
    live: np.ndarray | None,
    columns: Mapping[str, pa.Array | pa.ChunkedArray],
    *,
    negative_weight: float = 1.0,
    weights: np.ndarray | None = None,
    usual_calibration: float = 1.0,
) -> Verdict:
    """Judges two models' scores of the same test rows. `columns` holds `config.columns` as text.

    `usual_calibration` is what the judged day's weekday makes of a model that is right on average.
    """
    clicked = np.asarray(labels, bool)
    if weights is not None and not (counted := weights > 0).all():
        clicked, candidate, weights = clicked[counted], candidate[counted], weights[counted]
        live = None if live is None else live[counted]
        columns = {name: column.filter(counted) for name, column in columns.items()}
    measured = measure(clicked, candidate, negative_weight, weights)
    live_measured = None if live is None else measure(clicked, live, negative_weight, weights)
    checks = [enough_rows(config, len(clicked), int(np.count_nonzero(clicked))), finite_scores(candidate)]
    if not all(check.passed for check in checks):
        return Verdict(metrics=measured, live_metrics=live_measured, checks=tuple(checks))

    if live is not None and (invalid := count_invalid(live)):
        # A broken live model must not keep its own replacement out.
        detail = (
            f"{invalid:,} of the live model's scores are no probabilities, so the candidate is judged alone."
        )
        checks.append(Check(name="live_scores", passed=True, detail=detail))
        live = None
    rows = ScoredRows(clicked, candidate, live, weights)
    checks += _ranking_checks(config, rows)
    checks += _loss_checks(config, rows, negative_weight)
    assert measured.calibration is not None  # there are clicks, and the scores are valid
    calibration = _calibration(config, rows, measured.calibration, negative_weight, usual_calibration)
    checks.append(_excused_by_live(calibration, live_measured.calibration if live_measured else None))
    segment_checks, segments = judge_segments(config, rows, columns)
    return Verdict(
        metrics=measured,
        live_metrics=live_measured,
        checks=(*checks, *segment_checks),
        curves=curves(clicked, candidate, negative_weight, weights),
        live_curves=None if live is None else curves(clicked, live, negative_weight, weights),
        segments=segments,
    )


def finite_scores(scores: np.ndarray) -> Check:
    invalid = count_invalid(scores)
    detail = (
        f"{invalid:,} of {len(scores):,} scores are NaN, infinite or outside 0 to 1. "
        "Training diverged: lower training.learning_rate, or set training.precision to float32."
        if invalid
        else "Every score is a finite probability."
    )
    return Check(name="finite_scores", passed=not invalid, detail=detail, value=invalid)


def _ranking_checks(config: GateConfig, rows: ScoredRows) -> Iterator[Check]:
    placements = rows.placements(rows.candidate)
    auc = placements.estimate()
    yield from _auc_bounds(config, auc)
    if rows.live is not None:
        change = (placements - rows.placements(rows.live)).estimate()
        change = change.widened(config.training_noise)
        yield _auc_drop(config, auc.value, change)
        if config.min_auc_gain is not None:
            yield _auc_gain(config.min_auc_gain, change, config.significance)


def _auc_bounds(config: GateConfig, auc: Estimate) -> Iterator[Check]:
    low, high = auc.interval(config.significance)
    interval = (max(low, 0.0), min(high, 1.0))
    passed = auc.value >= config.min_auc
    detail = (
        f"AUC {auc.value:.4f} is at least {config.min_auc:g}."
        if passed
        else f"AUC {auc.value:.4f} is below gate.min_auc, {config.min_auc:g}. "
        "Look at the training curves, and check the label and the fields."
    )
    yield Check(
        name="min_auc",
        passed=passed,
        detail=detail,
        value=auc.value,
        interval=interval,
        allowed=(config.min_auc, None),
    )
    passed = auc.value <= config.max_auc
    detail = (
        f"AUC {auc.value:.4f} is at most {config.max_auc:g}: no sign of a leaked label."
        if passed
        else f"AUC {auc.value:.4f} is too good to be true: above gate.max_auc, {config.max_auc:g}. "
        "Remove from schema.fields any column that is only known after the click."
    )
    yield Check(
        name="max_auc",
        passed=passed,
        detail=detail,
        value=auc.value,
        interval=interval,
        allowed=(None, config.max_auc),
    )


def _auc_drop(config: GateConfig, auc: float, change: Estimate) -> Check:
    interval = change.interval(config.significance)
    drop, large = -change.value, max(config.large_auc_drop, config.max_auc_drop)
    remedy = "Look for a change in the recent logs or settings."
    if drop <= config.max_auc_drop:
        passed, finding = True, "."
    elif interval[1] < 0:
        passed = False
        finding = f": a significant drop beyond gate.max_auc_drop, {config.max_auc_drop:g}. {remedy}"
    elif drop > large:
        passed, finding = False, f": a drop beyond gate.large_auc_drop, {large:g}. {remedy}"
    else:
        passed, finding = True, ": a drop that chance can explain."
    figures = f"AUC {auc:.4f} against the live model's {auc - change.value:.4f}, {change.value:+.4f}"
    return Check(
        name="auc_drop",
        passed=passed,
        detail=figures + finding,
        value=change.value,
        interval=interval,
        allowed=(-config.max_auc_drop, None),
    )


def _auc_gain(least: float, change: Estimate, significance: float) -> Check:
    passed = change.value >= least
    finding = f"at least {least:g}." if passed else f"less than gate.min_auc_gain, {least:g}, demands."
    return Check(
        name="auc_gain",
        passed=passed,
        detail=f"AUC changes by {change.value:+.4f} against the live model: {finding}",
        value=change.value,
        interval=change.interval(significance),
        allowed=(least, None),
    )


def _loss_checks(config: GateConfig, rows: ScoredRows, negative_weight: float) -> Iterator[Check]:
    weights = row_weights(rows.clicked, negative_weight, rows.weights)
    weights /= weights.sum()
    losses = weights * row_losses(rows.clicked, rows.candidate)

    def against(scores: np.ndarray | float) -> tuple[str, Estimate]:
        other = weights * row_losses(rows.clicked, scores)
        return f"Log loss {losses.sum():.4g} against {other.sum():.4g}", ratio_of_sums(losses, other)

    if rows.live is not None:
        yield _logloss_increase(config, *against(rows.live))
    yield _base_rate(config, *against(float(weights[rows.clicked].sum())))


def _logloss_increase(config: GateConfig, figures: str, ratio: Estimate) -> Check:
    rise = dataclasses.replace(ratio, value=ratio.value - 1)
    interval, limit = rise.interval(config.significance), config.max_logloss_increase
    if rise.value <= limit:
        passed, finding = True, "."
    elif interval[0] <= 0:
        passed, finding = True, ": a rise that chance can explain."
    else:
        passed = False
        finding = (
            f": a significant rise beyond gate.max_logloss_increase, {limit:g}. "
            "Look at the calibration curve, and for overfitting in the training curves."
        )
    return Check(
        name="logloss",
        passed=passed,
        detail=f"{figures} for the live model, {rise.value:+.2%}{finding}",
        value=rise.value,
        interval=interval,
        allowed=(None, limit),
    )


def _base_rate(config: GateConfig, figures: str, ratio: Estimate) -> Check:
    interval, limit = ratio.interval(config.significance), config.max_base_rate_ratio
    passed = interval[0] <= limit
    finding = (
        "."
        if passed
        else f": significantly above gate.max_base_rate_ratio, {limit:g}. "
        "Train for longer or on more days, and look at the calibration curve."
    )
    return Check(
        name="base_rate",
        passed=passed,
        detail=f"{figures} for always predicting the click rate, a ratio of {ratio.value:.3f}{finding}",
        value=ratio.value,
        interval=interval,
        allowed=(None, limit),
    )


def _calibration(
    config: GateConfig, scored: ScoredRows, calibration: float, negative_weight: float, usual: float
) -> Check:
    clicks, others, negative_weight = as_unweighted(scored.clicked, negative_weight, scored.weights)

    def click_rate(logged_share: float) -> float:
        return logged_share / (logged_share + negative_weight * (1 - logged_share))

    rows = clicks + others
    rate = click_rate(clicks / rows)
    predicted = calibration * rate
    least_rate, greatest_rate = map(click_rate, share_interval(clicks, rows, config.significance))
    low, high = predicted / greatest_rate, predicted / least_rate
    error = config.max_calibration_error
    least, greatest = max(1 - error, 0) * min(usual, 1), (1 + error) * max(usual, 1)
    passed = low <= greatest and high >= least
    if not passed:
        # Where weights undo a sampling, data.upstream_sampling_rate would correct for it a second time.
        suspect = "data.upstream_sampling_rate" if scored.weights is None else "the rows' weights"
        finding = (
            f": further from 1 than gate.max_calibration_error, {error:g}, and chance allow. "
            f"Look for a shift in the click rate, and check {suspect}."
        )
    elif abs(calibration - 1) <= error:
        finding = "."
    elif least <= calibration <= greatest:
        finding = f", where the weekly rhythm alone gives {usual:.3f}."
    else:
        finding = f", which chance can explain with {clicks:,} clicks."
    return Check(
        name="calibration",
        passed=passed,
        detail=f"Mean prediction {predicted:.4g} over click rate {rate:.4g} is {calibration:.3f}{finding}",
        value=calibration,
        interval=(low, high),
        allowed=(least, greatest),
    )


def _excused_by_live(check: Check, live: float | None) -> Check:
    """If the live model misses the day's click rate as far, a refusal would only keep an older model."""
    (least, greatest), own = check.allowed, check.value
    if check.passed or not (live and own and least is not None and greatest is not None):
        return check
    too_low, too_high = live / _CALIBRATION_NOISE <= own < 1, 1 < own <= live * _CALIBRATION_NOISE
    if not ((too_low and live < least) or (too_high and live > greatest)):
        return check
    detail = (
        f"{check.detail.partition(': ')[0]}, and the live model's is {live:.3f}: "
        "the day's click rate is unusual. If you know of no cause, check the label column."
    )
    return check.model_copy(
        update={"passed": True, "detail": detail, "allowed": (min(least, own), max(greatest, own))}
    )


def calibration_warnings(verdict: Verdict) -> list[str]:
    """A calibration that passed only because of the live model's is still worth a look."""
    return [
        check.detail
        for check in verdict.checks
        if check.name == "calibration" and check.passed and check.value in check.allowed
    ]
