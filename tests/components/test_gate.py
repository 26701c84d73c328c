import numpy as np
import pyarrow as pa
import pytest
from scipy.special import expit, logit
from scipy.stats import norm
from sklearn.metrics import roc_auc_score

from fcn.components.evaluator.gate import calibration_warnings, judge
from fcn.schema.gate import GateConfig
from fcn.schema.results import Verdict

DEFAULTS = GateConfig()
SEGMENTED = GateConfig(slices=["tab"], group_by="user")


class Day:
    """Simulated test rows. A model sees each row's true logit through noise of its own."""

    def __init__(self, rows=8_000, intercept=-0.3, seed=0):
        self.random = np.random.default_rng(seed)
        self.intercept = intercept
        self.signal = self.random.normal(size=rows)
        self.clicked = self.random.random(rows) < expit(intercept + self.signal)
        self.tab = self.random.choice(5, rows, p=[0.5, 0.25, 0.15, 0.09, 0.01])
        self.user = self.random.integers(rows // 5, size=rows)

    def model(self, noise=0.2):
        seen = (self.signal + self.random.normal(size=len(self.signal)) * noise) / (1 + np.square(noise))
        return expit(self.intercept + seen).astype(np.float32)

    def judge(self, candidate, live=None, config=DEFAULTS):
        columns = {name: pa.array(getattr(self, name)).cast(pa.string()) for name in config.columns}
        return judge(config, self.clicked, candidate, live, columns)


def failures(verdict):
    return {check.name: check.detail for check in verdict.checks if not check.passed}


def named(verdict, name):
    return next(check for check in verdict.checks if check.name == name)


@pytest.fixture
def day():
    return Day()


@pytest.mark.parametrize("config", [DEFAULTS, SEGMENTED], ids=["defaults", "with slices and groups"])
def test_at_most_5_percent_of_equally_good_candidates_are_refused(config):
    days = (Day(7_000, seed=seed) for seed in range(1_000))
    refused = np.mean([not day.judge(day.model(), day.model(), config).passed for day in days])
    print(f"refused {refused:.2%}")
    assert 0 < refused <= 0.05


def test_at_least_95_percent_of_candidates_that_are_a_hundredth_worse_are_caught():
    days = (Day(7_000, seed=seed) for seed in range(1_000))
    verdicts = [day.judge(day.model(0.36), day.model()) for day in days]
    drop = np.mean([verdict.live_metrics.auc - verdict.metrics.auc for verdict in verdicts])
    caught = np.mean([not verdict.passed for verdict in verdicts])
    error = np.mean([np.ptp(named(verdict, "auc_drop").interval) for verdict in verdicts]) / (
        2 * norm.isf(DEFAULTS.significance)
    )
    print(f"caught {caught:.2%} at a mean drop of {drop:.4f}, standard error {error:.4f}")
    assert error >= 0.0026  # as noisy as consecutive KuaiRand models are on 7,000 rows
    assert drop == pytest.approx(0.01, abs=0.0002)
    assert caught >= 0.95


def test_good_candidates_pass_at_a_click_rate_of_a_thousandth():
    days = [Day(100_000, intercept=-7.4, seed=seed) for seed in range(40)]
    assert np.mean([day.clicked.mean() for day in days]) == pytest.approx(0.001, rel=0.1)
    assert sum(not day.judge(day.model(), day.model()).passed for day in days) <= 2


def test_bad_candidates_are_refused_at_a_click_rate_of_a_thousandth():
    day = Day(200_000, intercept=-7.4)
    live = day.model()
    assert {"calibration", "logloss"} <= set(failures(day.judge(live * 2, live)))
    assert "calibration" in failures(day.judge(live / 2))
    assert "auc_drop" in failures(day.judge(day.model(1.5), live))


@pytest.mark.parametrize(
    ("own", "live", "passes"),
    [
        (0.7, 0.7, True),
        (1.5, 1.46, True),
        (0.6, 0.7, False),
        (1.5, 1.3, False),
        (1.5, 0.6, False),
        (0.7, 1, False),
    ],
)
def test_a_miss_of_the_click_rate_passes_with_a_warning_if_the_live_model_shares_it(own, live, passes):
    clicked = np.random.default_rng(0).random(50_000) < 0.1
    scores = np.where(clicked, 1.2, 1.0)
    scores *= clicked.mean() / scores.mean()
    verdict = judge(DEFAULTS, clicked, scores * own, scores * live, {})
    assert named(verdict, "calibration").passed == passes == bool(calibration_warnings(verdict))
    assert not calibration_warnings(judge(DEFAULTS, clicked, scores, scores * live, {}))


def test_calibration_bounds_allow_for_the_number_of_clicks():
    def calibration(rows):
        day = Day(rows, intercept=-7.4)
        scores = day.model()
        return named(day.judge(scores * 1.5 * day.clicked.mean() / scores.mean()), "calibration")

    few, many = calibration(20_000), calibration(400_000)
    assert (few.value, many.value) == pytest.approx((1.5, 1.5), rel=1e-4)
    assert few.passed and "chance" in few.detail
    assert not many.passed and "gate.max_calibration_error" in many.detail


def test_logs_sampled_upstream_are_judged_as_the_traffic_they_came_from():
    day = Day(200_000, intercept=-4)
    kept = day.clicked | (day.random.random(200_000) < 0.1)
    labels, corrected = day.clicked[kept], day.model()[kept]
    verdict = judge(DEFAULTS, labels, corrected, None, {}, negative_weight=10)
    low, high = named(verdict, "calibration").interval
    assert verdict.passed and 0.9 < low < 1 < high < 1.1
    uncorrected = expit(logit(corrected) + np.log(10))
    assert "calibration" in failures(judge(DEFAULTS, labels, uncorrected, None, {}, negative_weight=10))


def test_the_live_model_passes_against_itself(day):
    scores = day.model()
    verdict = day.judge(scores, scores, SEGMENTED)
    by_training_alone = norm.isf(DEFAULTS.significance) * DEFAULTS.training_noise
    assert verdict.passed and named(verdict, "auc_drop").interval[1] == pytest.approx(
        by_training_alone, rel=1e-3
    )
    assert Verdict.model_validate_json(verdict.model_dump_json()) == verdict
    assert len(verdict.model_dump_json()) < 8_000


def test_a_random_candidate_is_refused_with_the_keys_that_refused_it(day):
    refused = failures(day.judge(day.random.permutation(day.model()), day.model()))
    assert "gate.min_auc" in refused["min_auc"]
    assert "gate.max_auc_drop" in refused["auc_drop"]
    assert "gate.max_logloss_increase" in refused["logloss"]
    assert "gate.max_base_rate_ratio" in refused["base_rate"]


def test_an_overconfident_candidate_is_refused_though_it_ranks_as_well(day):
    live = day.model()
    assert set(failures(day.judge(expit(2 * logit(live)), live))) == {"logloss"}


def test_a_leaked_label_is_refused(day):
    assert "too good to be true" in failures(day.judge(np.where(day.clicked, 0.99, 0.01)))["max_auc"]


def test_a_large_drop_is_refused_even_where_chance_could_explain_it():
    day = Day(150, seed=1)
    candidate, live = day.model(1.0), day.model()
    check = named(day.judge(candidate, live), "auc_drop")
    assert check.value < -0.02 and check.interval[1] > 0
    assert not check.passed and "gate.large_auc_drop" in check.detail
    assert named(day.judge(candidate, live, GateConfig(max_auc_drop=0.5)), "auc_drop").passed


def test_a_significant_drop_within_the_limit_passes():
    day = Day(200_000)
    check = named(day.judge(day.model(0.07), day.model(0), GateConfig(training_noise=0)), "auc_drop")
    assert check.interval[1] < 0 and check.passed


def test_an_improvement_can_be_demanded(day):
    config, live = GateConfig(min_auc_gain=0.005), day.model(0.6)
    assert set(failures(day.judge(live, live, config))) == {"auc_gain"}
    assert day.judge(day.model(), live, config).passed
    assert day.judge(live, None, config).passed


@pytest.mark.parametrize("bad", [np.nan, np.inf, -0.1, 1.1])
def test_one_score_that_is_no_probability_refuses_a_candidate_but_does_not_protect_the_live_model(day, bad):
    broken = day.model()
    broken[5] = bad
    assert failures(day.judge(broken, day.model()))["finite_scores"].startswith("1 of 8,000 scores")
    verdict = day.judge(day.model(), broken, SEGMENTED)
    assert verdict.passed and "judged alone" in named(verdict, "live_scores").detail


@pytest.mark.parametrize(
    ("rows", "clicks", "reason"),
    [
        (0, 0, "gate.min_rows"),
        (99, 40, "gate.min_rows"),
        (500, 0, "one class"),
        (500, 500, "one class"),
        (500, 9, "gate.min_clicks"),
        (500, 491, "gate.min_clicks"),
    ],
)
def test_rows_that_cannot_be_judged_are_refused_with_the_reason(rows, clicks, reason):
    scores = np.full(rows, 0.5)
    assert reason in failures(judge(DEFAULTS, np.arange(rows) < clicks, scores, scores, {}))["test_rows"]


def test_a_slice_that_got_worse_refuses_a_candidate_that_is_better_overall(day):
    verdict = day.judge(day.model(np.where(day.tab == 3, 3, 0)), day.model(0.6), GateConfig(slices=["tab"]))
    assert verdict.metrics.auc > verdict.live_metrics.auc
    assert list(failures(verdict)) == ["slices:tab"]
    assert "tab = '3'" in failures(verdict)["slices:tab"]


def test_a_small_slice_is_reported_but_does_not_gate(day):
    live, small = day.model(), day.tab == 4
    candidate = np.where(small, 1 - live, live)
    verdict = day.judge(candidate, live, GateConfig(slices=["tab"]))
    segment = verdict.segments[-1]
    assert (segment.value, segment.rows, segment.passed) == ("4", small.sum(), None)
    assert segment.auc == pytest.approx(roc_auc_score(day.clicked[small], candidate[small]))
    assert segment.interval[1] < 0 and named(verdict, "slices:tab").passed


def test_a_candidate_that_ranks_users_better_but_their_rows_worse_is_refused(day):
    taste = day.random.normal(0, 1.5, day.user.max() + 1)[day.user]
    day.clicked = day.random.random(len(taste)) < expit(taste + 0.7 * day.signal)
    verdict = day.judge(expit(taste + day.random.normal(0, 0.1, 8_000)), day.model(), SEGMENTED)
    assert verdict.metrics.auc > verdict.live_metrics.auc
    assert list(failures(verdict)) == ["group_auc"]


def test_group_auc_weighs_groups_by_rows_and_leaves_out_one_class_and_missing_ones():
    users = pa.chunked_array([["a", "a", "b", "b", "b", "b"], ["c", "c", "", "", None, None]])
    labels = np.array([1, 0, 1, 1, 0, 0, 1, 1, 1, 0, 1, 0])
    scores = np.array([0.9, 0.1, 0.1, 0.1, 0.9, 0.9, 0.5, 0.5, 0.9, 0.1, 0.9, 0.1])
    config = GateConfig(min_rows=1, min_clicks=2, group_by="user", slices=["user"])
    *slices, grouped = judge(config, labels, scores, scores, {"user": users}).segments
    assert (grouped.rows, grouped.auc, grouped.passed) == (6, pytest.approx(2 / 6), None)
    assert {each.value: each.auc for each in slices} == {"a": 1, "b": 0, "c": None, "": 1}


def test_a_column_of_row_ids_gives_few_slices_and_no_groups(day):
    day.user = np.arange(8_000)
    verdict = day.judge(day.model(), day.model(), GateConfig(slices=["user"], group_by="user"))
    assert len(verdict.segments) == 13 and all(segment.auc is None for segment in verdict.segments)
    assert "no AUC within" in named(verdict, "group_auc").detail


def test_weighted_rows_are_judged_as_the_traffic_that_they_stand_for():
    random = np.random.default_rng(0)
    truth = random.beta(2, 6, 60_000).astype(np.float32)
    clicked = random.random(len(truth)) < truth
    # Dull non-clicks are sampled harder, so that the sample's own AUC is wrong too.
    weights = np.where(clicked, 1, np.where(truth < 0.2, 10, 2)).astype(np.float32)
    kept = random.random(len(truth)) < 1 / weights
    weights[:100] = 0
    whole = judge(DEFAULTS, clicked, truth, None, {})
    sample = (DEFAULTS, clicked[kept], truth[kept], None, {})
    weighted = judge(*sample, weights=weights[kept])
    assert weighted.passed and "calibration" in failures(judge(*sample))
    assert dict(weighted.metrics) == pytest.approx(dict(whole.metrics), abs=0.015)
    assert all(abs(mean - rate) < 0.03 for mean, rate in weighted.curves.calibration)
    twice = judge(*sample, weights=weights[kept], negative_weight=5)
    assert "upstream_sampling_rate" not in failures(twice)["calibration"]
