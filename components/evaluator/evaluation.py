"""Scores the candidate and the live model on the same test rows, and judges.

After a refit, the export has trained on most test rows. So the first fit, which is as fresh as the live
model, stands for it in that contest, and the export is then held to the first fit on the held-out rows.
"""

import uuid
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

from fcn.base import storage
from fcn.base.errors import InputError
from fcn.components.admission import version_key
from fcn.components.evaluator.callers import check_callers
from fcn.components.evaluator.gate import calibration_warnings, judge
from fcn.components.evaluator.pushed_scores import reads_alike, score_version
from fcn.components.evaluator.reference import reference_scores
from fcn.components.evaluator.refit_check import check_refit
from fcn.components.evaluator.rereading import gate_columns
from fcn.components.evaluator.scoring import score_shards
from fcn.components.evaluator.segments import ScoredRows
from fcn.components.evaluator.slide import check_slide
from fcn.components.example_gen.examples import ExamplesIndex, IndexedShard, first_rows, labels_of, weights_of
from fcn.components.outcomes import Evaluation, TrainingOutcome
from fcn.components.parallel import Workers
from fcn.reading.source.cells import AbsentColumnError
from fcn.schema.config import Config
from fcn.schema.results import Check, Lead, Metrics, Verdict
from fcn.serving.model import UnusableModelError, signature_inputs
from fcn.serving.server.loader_check import LoaderError, score_with_cpp_loader
from fcn.serving.versions import ServingFolder, Version

# The export and the trainer order their float32 sums differently.
_SCORE_TOLERANCE = 1e-5
_REFERENCE_TEST_ROWS = 1_000_000


def evaluate(config: Config, index: ExamplesIndex, model: Path, training: TrainingOutcome) -> Evaluation:
    serving, test = ServingFolder.of(config.folders), index.of("test")
    live, rival = serving.live(), serving.live_before(index.first_judged_day)
    contestant = model.parent / training.CONTESTANT if training.has_contestant else model
    refitted = training.history.refit_epochs is not None
    with ThreadPoolExecutor(1) as background:  # the loader's own process needs one core only
        checking = background.submit(check_servable, model, index.of("valid"), training.first_scores)
        rival_scores, uncompared = _score_live(config, rival, test) if rival else (None, [])
        reference = _score_reference(config, index)
        try:
            scores = score_shards(contestant, [shard.path for shard in test], Workers.of(config, "Evaluator"))
            export_scores = _score_held_out(config, model, index) if refitted else None
        except Exception:
            if checking.result().passed:  # otherwise that check tells the cause
                raise
    servable = checking.result()
    if not servable.passed:
        verdict = Verdict(metrics=Metrics(auc=None, logloss=None, calibration=None), checks=(servable,))
        return Evaluation(verdict=verdict, live=version_key(live))

    labels = labels_of(test)
    negative_weight = 1 / config.data.upstream_sampling_rate
    columns, weights = gate_columns(config, test), weights_of(test, config.schema_)
    verdict = judge(
        config.gate,
        labels,
        scores,
        rival_scores,
        columns,
        negative_weight=negative_weight,
        weights=weights,
        usual_calibration=index.click_level.usual_calibration,
    )
    checks = [servable, *uncompared, *verdict.checks, *check_callers(config, contestant, live, rival, test)]
    leads: tuple[Lead, ...] = ()
    if verdict.curves:  # there are enough rows, and the scores are numbers
        if reference is not None:
            slide, leads = _slide(config, index, live, verdict, labels, scores, reference)
            checks += slide
        if export_scores is not None:
            checks.append(_check_refit(config, test, labels, export_scores, scores))
    return Evaluation(
        verdict=verdict.model_copy(update={"checks": tuple(checks)}),
        live=version_key(live),
        live_version=rival.number if rival else None,
        leads=leads,
        warnings=(
            *(check.detail for check in uncompared if check.passed),
            *calibration_warnings(verdict),
            *_passed_over(live, rival, index),
            *_unfair_split(config, live),
        ),
    )


def live_model_failures(config: Config, index: ExamplesIndex) -> tuple[Check, ...]:
    """The gate's `live_model`, if it is going to fail. The scores are kept for the gate."""
    rival, test = ServingFolder.of(config.folders).live_before(index.first_judged_day), index.of("test")
    checks = _score_live(config, rival, test)[1] if rival and test else []
    return tuple(check for check in checks if not check.passed)


def check_servable(model: Path, valid: Sequence[IndexedShard], expected: Sequence[float | None]) -> Check:
    """Whether TF Serving's loader takes the export, and repeats the trainer's scores."""
    features = first_rows(valid, len(expected)).features
    try:
        scores = score_with_cpp_loader(model, signature_inputs(features, features.column_names))[
            "probability"
        ]
    except LoaderError as error:
        return Check(
            name="servable", passed=False, detail=f"TF Serving's loader refuses the export: {error}."
        )
    gap = float(np.abs(scores - np.array(expected, float)).max())
    if not gap <= _SCORE_TOLERANCE:
        detail = (
            f"The export's scores differ from the trainer's by up to {gap:.1e}. Try another training.seed."
        )
        return Check(name="servable", passed=False, detail=detail)
    detail = f"TF Serving's loader takes the export, and {len(scores)} scores match the trainer's."
    return Check(name="servable", passed=True, detail=detail, value=gap)


def _score_held_out(config: Config, model: Path, index: ExamplesIndex) -> np.ndarray:
    test, folder, paths = index.of("test"), config.folders.scratch / uuid.uuid4().hex, []
    try:
        for number, shard in enumerate(test):
            if len(rows := shard.read()[np.flatnonzero(shard.held_out())]):
                paths.append(folder / f"{number}.arrow")
                rows.write(paths[-1])
        return score_shards(model, paths, Workers.of(config, "Evaluator"), day=index.first_judged_day)
    finally:
        storage.remove(folder)


def _check_refit(
    config: Config,
    test: Sequence[IndexedShard],
    labels: np.ndarray,
    export: np.ndarray,
    first_fit: np.ndarray,
) -> Check:
    """`labels` and `first_fit` are of all test rows. The export has scored only those that were held out."""
    held_out = np.concatenate([shard.held_out() for shard in test])
    negative_weight = 1 / config.data.upstream_sampling_rate
    weights = weights_of(test, config.schema_)
    weights = None if weights is None else weights[held_out]
    return check_refit(config.gate, labels[held_out], export, first_fit[held_out], negative_weight, weights)


def _score_reference(config: Config, index: ExamplesIndex) -> np.ndarray | None:
    """The reference model's scores of the first test rows. None if slides are not checked."""
    if config.gate.max_auc_slide is None or index.judged_day is None:
        return None
    test = first_rows(index.of("test"), _REFERENCE_TEST_ROWS)
    return reference_scores(index.of("train"), test.features, config.schema_)


def _slide(
    config: Config,
    index: ExamplesIndex,
    live: Version | None,
    verdict: Verdict,
    labels: np.ndarray,
    scores: np.ndarray,
    reference: np.ndarray,
) -> tuple[list[Check], tuple[Lead, ...]]:
    assert index.judged_day
    first, weights = slice(len(reference)), weights_of(index.of("test"), config.schema_)
    rows = ScoredRows(
        labels[first].astype(bool), scores[first], reference, None if weights is None else weights[first]
    )
    # With other columns the reference model is another one, and earlier leads say nothing about it.
    earlier = live.manifest.leads if live and _same_columns(live, config) else ()
    if min(np.count_nonzero(rows.clicked), np.count_nonzero(~rows.clicked)) < 2:
        return [], earlier
    gains = [check.interval[0] for check in verdict.checks if check.name == "auc_drop" and check.interval]
    return check_slide(config.gate, rows, index.judged_day, earlier, beats_live=any(g > 0 for g in gains))


def _score_live(
    config: Config, live: Version, test: Sequence[IndexedShard]
) -> tuple[np.ndarray | None, list[Check]]:
    """The live model's scores, or a check that says why there are none."""
    try:
        return score_version(config, live, test), []
    except UnusableModelError as error:
        detail = f"The live model cannot be compared with. {error} Or replace it with --force."
        return None, [Check(name="live_model", passed=False, detail=detail)]
    except AbsentColumnError as error:
        detail = f"Version {live.number} cannot score today's logs, so the candidate is judged alone. {error}"
        return None, [Check(name="live_model", passed=True, detail=detail)]
    except InputError as error:
        detail = f"Version {live.number} cannot read today's values. {error} To push uncompared, add --force."
        return None, [Check(name="live_model", passed=False, detail=detail)]


def _passed_over(live: Version | None, rival: Version | None, index: ExamplesIndex) -> list[str]:
    if live is None or live == rival:
        return []
    instead = f"compared with version {rival.number}" if rival else "judged alone, as no earlier one is kept"
    return [f"Version {live.number} has trained on the judged rows, so the candidate is {instead}."]


def _same_columns(version: Version, config: Config) -> bool:
    before, now = version.manifest.schema_, config.schema_
    return reads_alike(before, now) and reads_alike(now, before)


def _unfair_split(config: Config, live: Version | None) -> list[str]:
    """A row's split follows from its fields' values, so other fields divide one file in another way."""
    if not live or config.data.logs or config.data.valid or config.data.test:
        return []
    if _same_columns(live, config):
        return []
    return [
        f"The fields changed, and the 8:1:1 split with them: version {live.number} may have trained on these "
        "test rows, which flatters it. Name data.valid and data.test for a fair comparison."
    ]
