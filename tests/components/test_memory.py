"""Click rates, side tables and new tokens, from the logs to an export. Only the training is left out."""

import datetime
import types

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import tensorflow as tf
from hypothesis import given
from hypothesis import strategies as st
from sklearn.metrics import roc_auc_score

from fcn.base.errors import InputError
from fcn.components.data_checks.findings import examine
from fcn.components.days.calendar import later_days
from fcn.components.example_gen import snapshots
from fcn.components.example_gen.examples import ingest
from fcn.components.example_gen.shards import Shard
from fcn.components.example_gen.window import find_window
from fcn.components.parallel import Workers
from fcn.components.trainer.candidate import TransformOutputs
from fcn.components.trainer.export import export
from fcn.components.trainer.row_ids import RowIds
from fcn.components.transform import click_counts
from fcn.components.transform.click_counts import ClickCounter
from fcn.components.transform.click_rates import rate_codes
from fcn.components.transform.encoding import Encoder
from fcn.components.transform.lookups import DailyLookup, Lookup, table_tokens
from fcn.components.transform.past_clicks import PastClicks
from fcn.components.transform.side_tables import SideTables
from fcn.components.transform.steps import transform_examples
from fcn.models.network import build_network
from fcn.models.training.shards import IdShards
from fcn.schema.loading import build_config, load_config
from fcn.serving.model import Scorer
from fcn.serving.runtime.session import SavedModelSession
from fcn.serving.server.loader_check import score_with_cpp_loader
from tests.projects import Project

pytestmark = pytest.mark.xdist_group("memory")

DAYS = [datetime.date(2026, 2, day) for day in range(1, 9)]
COLUMNS = {
    "user": "categorical",
    "story": "categorical",
    "tags": {"type": "multi", "separator": "|", "max_items": 2},
}
RATES = {
    "user_ctr": {"type": "click_rate", "by": "user", "days": 3},
    "user/tag": {"type": "click_rate", "by": ["user", "tags"], "days": 3},
    "last": {"type": "recent_clicks", "by": "user", "of": "story", "max_items": 3, "buckets": 999},
    "request_ctr": {"type": "click_rate", "by": "request"},
}
JOINED = {
    "plan": {"type": "categorical", "table": "users"},
    "age": {"type": "numeric", "table": "users"},
    "shelf": {"type": "categorical", "table": "items"},
    "shelf_ctr": {"type": "click_rate", "by": "shelf"},
}
TABLES = {
    "users": {"path": "users.parquet", "key": "user", "table_key": "id"},
    "items": {"path": "items/{date}.csv", "key": "item"},
}


def write_project(folder, fields, **data):
    """Labels are coin tosses, but for user 0, who always clicks. Each day has new stories."""
    (folder / "logs").mkdir(parents=True)
    (folder / "items").mkdir()
    for number, day in enumerate(DAYS):
        random = np.random.default_rng(number)
        user, tags = random.integers(30, size=600), ["a", "b|c", "c|a", ""]
        rows = {
            "y": (random.random(600) < 0.5) | (user == 0),
            "weight": random.integers(1, 4, 600),
            "user": user,
        }
        rows |= {"story": number * 10 + random.integers(10, size=600), "item": random.integers(12, size=600)}
        rows |= {"tags": random.choice(tags, 600), "request": random.integers(20_000, size=600)}
        pd.DataFrame(rows).to_csv(folder / "logs" / f"{day}.csv", index=False)
        shelves = {"item": range(10), "shelf": [f"s{(item + number) % 3}" for item in range(10)]}
        pd.DataFrame(shelves).to_csv(folder / "items" / f"{day}.csv", index=False)
    users = pd.DataFrame(
        {"id": np.arange(25.0), "plan": ["free", "paid"] * 12 + [None], "age": range(20, 45)}
    )
    pd.concat([users, users[:2]]).to_parquet(folder / "users.parquet")
    data = {"logs": "logs/{date}.csv", "window_days": 2, "tables": TABLES} | data
    return Project.write(folder, data=data, schema={"label": "y", "weight": "weight", "fields": fields})


def indexed(config, run_day=None):
    return ingest(config, find_window(config, run_day))


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    """The run for DAYS[6], which judges on DAYS[5]. Its model serves DAYS[7]."""
    folder = tmp_path_factory.mktemp("memory")
    project = write_project(folder, COLUMNS | RATES | JOINED, label_delay_days=1, upstream_sampling_rate=0.5)
    config, outputs = project.config, TransformOutputs(folder / "ids", folder / "graph")
    index = indexed(config, DAYS[6])
    transform_examples(config, index, outputs.graph, outputs.ids, refit=True)
    layout = outputs.job(config).layout
    encoder = Encoder(outputs.graph, SideTables.of(config, index), vocabulary_size=len(outputs.vocabulary()))
    network = build_network(config.model, layout)
    network.embeddings.table.assign(np.random.default_rng(0).normal(0, 0.2, network.embeddings.table.shape))
    export(network, RowIds(encoder, [DAYS[5], *later_days(config.data, DAYS[5])]), 0.0, folder / "model")
    slots = [field.name for field in layout.fields for _ in range(field.width)]
    return types.SimpleNamespace(**locals())


def stored_ids(made, folder):
    (batch,) = IdShards(made.outputs.ids / folder).batches(10**6)
    return batch


def scores_of(made, ids):
    return tf.sigmoid(made.network.logit(tf.constant(ids))).numpy()


def test_a_row_sees_the_counts_that_pandas_finds_in_the_days_whose_labels_had_come(made):
    rows = Shard.join([shard.read() for shard in made.index.of("test")]).features.to_pandas()
    known = pd.concat([pd.read_csv(made.project.log(day), dtype={"user": str}) for day in DAYS[1:4]])
    known["clicks"], known["impressions"] = known.y * known.weight, (2 - known.y) * known.weight
    sums = known.groupby("user")[["clicks", "impressions"]].sum()
    codes = pd.Series(rate_codes(sums.clicks.to_numpy(), sums.impressions.to_numpy()), sums.index)
    ids = stored_ids(made, "Split-test").ids - len(made.outputs.vocabulary())
    rate, count = (ids[:, made.slots.index(f"user_ctr.{part}")] for part in ("rate", "count"))
    np.testing.assert_array_equal(rate * 32 + count - 18, codes[rows["user"].astype(str)])
    assert rate[rows["user"] == "0"].min() > rate[rows["user"] != "0"].max()


def test_a_row_sees_the_last_stories_that_its_user_had_clicked(made):
    rows = Shard.join([shard.read() for shard in made.index.of("test")]).features
    known = pd.concat([pd.read_csv(made.project.log(day), dtype=str) for day in DAYS[:4]]).query(
        "y == 'True'"
    )
    stories = pa.chunked_array([known.story.tolist()])
    known["bucket"] = table_tokens(stories, made.config.schema_.fields["story"]).numpy()[:, 0] % 999
    last = known.groupby("user").bucket.agg(lambda clicks: clicks.tolist()[:-4:-1])
    first_row, slot = len(made.outputs.vocabulary()) + 2 * 50, made.slots.index("last")
    ids = stored_ids(made, "Split-test").ids[:, slot : slot + 3] - first_row
    assert ids.tolist() == last[rows["user"].to_pylist()].tolist()


def test_a_row_gets_the_same_ids_in_training_at_the_gate_and_in_serving(made):
    judged = Shard.join([shard.read() for shard in made.index.of("test")]).features
    in_training = scores_of(made, np.hstack([(ids := made.encoder.ids(judged, DAYS[5]))[0], *ids[1]]))
    np.testing.assert_allclose(
        Scorer(made.folder / "model", day=DAYS[5]).score(judged), in_training, atol=1e-6
    )
    np.testing.assert_array_equal(stored_ids(made, "Split-test").ids[:, -13:], np.hstack(ids[1]))

    # Two days on, the rows that it served are judged, and get their click rates anew.
    later = indexed(made.config, DAYS[7] + datetime.timedelta(1))
    tables, folder = SideTables.of(made.config, later), made.folder / "later"
    counter = ClickCounter(schema=tables.schema, data=made.config.data, tables=tables, target=folder)
    counter.write_tables(later, [DAYS[7]], Workers.of(made.config, "Transform"))
    served = later.of("test")[0].read().features
    rates = PastClicks(folder, tables.schema, [DAYS[7]], made.encoder.vocabulary_size)
    ids = [
        made.encoder.ids(served, DAYS[7])[0],
        *rates.table_ids(tables.join(served, DAYS[7])),
    ]
    request = {name: np.array(served[name].to_pylist(), object) for name in served.column_names}
    answer = score_with_cpp_loader(made.folder / "model", request)["probability"]
    np.testing.assert_allclose(answer, scores_of(made, np.hstack(ids)), atol=1e-6)


def test_a_request_needs_only_the_ids_and_a_context_may_come_once(made):
    session = SavedModelSession(made.folder / "model")
    assert set(session.signatures["serving_default"].inputs) == {*COLUMNS, "request", "item"}
    context = {"user": "3", "tags": "b|c", "request": "1", "story": "50"}
    items = {"item": np.array(["1", "2", "unknown", "11"], object)}
    once, each = ({k: np.array([v] * n, object) for k, v in context.items()} | items for n in (1, 4))
    ranked = session.run("rank", once)["probability"]
    np.testing.assert_allclose(ranked, session.run("serving_default", each)["probability"], atol=1e-6)
    assert ranked[0] != ranked[1] and ranked[2] == ranked[3]
    assert not len(session.run("serving_default", {k: v[:0] for k, v in each.items()})["probability"])


def test_a_row_is_joined_with_the_snapshot_before_its_day(made):
    rows = pa.table({"user": ["1", "24", "99"], "item": ["0", "1", "11"]})
    joined = made.encoder.tables.join(rows, DAYS[5]).to_pydict()
    assert (joined["plan"], joined["shelf"]) == (["paid", "", ""], ["s1", "s2", ""])
    np.testing.assert_array_equal(joined["age"], [21, 44, np.nan])


def test_a_nearly_unique_key_leaks_no_label(made):
    for folder in ("Split-train", "Split-test", "refit"):
        batch = stored_ids(made, folder)
        rate = batch.ids[:, made.slots.index("request_ctr.rate")]
        assert len(set(rate)) > 2 and roc_auc_score(batch.labels, rate) == pytest.approx(0.5, abs=0.04)


def test_half_of_a_new_storys_first_day_trains_the_unseen_row(made):
    story = made.slots.index("story")
    first_day, second_day = np.split(stored_ids(made, "Split-train").ids[:, story] == story, 2)
    assert not first_day.any() and second_day.mean() == pytest.approx(0.5, abs=0.07)
    assert (stored_ids(made, "refit").ids[:, story] == story).mean() == pytest.approx(0.5, abs=0.07)
    assert (stored_ids(made, "Split-test").ids[:, story] == story).all()


def test_a_fields_usual_turnover_is_no_fault_and_an_undated_number_is_warned_of(made):
    findings = examine(made.config, made.index)
    assert all(check.passed for check in findings.checks)
    assert any("'age'" in text and "leak" in text for text in findings.warnings)


def test_derived_fields_leave_the_splits_alone(made, tmp_path):
    def test_rows(index):
        return [shard.read().row_numbers.tolist() for shard in index.of("test")]

    assert test_rows(indexed(write_project(tmp_path, COLUMNS).config, DAYS[5])) == test_rows(made.index)


def test_counts_are_reused_and_follow_a_corrected_or_skipped_day(tmp_path, monkeypatch):
    project = write_project(tmp_path, COLUMNS | {"user_ctr": RATES["user_ctr"] | {"days": 9, "max_keys": 20}})
    counted, of = [], click_counts.table_keys
    monkeypatch.setattr(
        click_counts, "table_keys", lambda rows, columns: counted.append(len(rows)) or of(rows, columns)
    )

    def table(*overrides):
        config = load_config(project.config_path, overrides)
        index = indexed(config)
        counted.clear()
        counter = ClickCounter(
            schema=config.schema_, data=config.data, tables=SideTables.of(config, index), target=tmp_path
        )
        counter.write_tables(index, [DAYS[7]], Workers.of(config, "Transform"))
        (lookup,) = PastClicks(tmp_path, config.schema_, [DAYS[7]], 0).lookups
        return (index.fingerprint, lookup.values.numpy().tolist()), sum(counted)

    first, rows = table()
    assert (rows, len(first[1])) == (600 * 8, 20 + 1) and table() == (first, 0)
    skipped, rows = table(f"data.skip_days=[{DAYS[0]}]")
    pd.read_csv(project.log(DAYS[0])).assign(y=0).to_csv(project.log(DAYS[0]), index=False)
    corrected, more_rows = table()
    assert (rows, more_rows) == (0, 600)
    assert all(other[0] != first[0] and other[1] != first[1] for other in (skipped, corrected))


@pytest.mark.parametrize("click_rate", [0.44, 0.001])
def test_the_buckets_keep_the_signal_at_any_click_rate(click_rate):
    random = np.random.default_rng(0)
    odds = click_rate / (1 - click_rate) * random.lognormal(0, 0.8, 3_000)
    impressions = np.full(3_000, int(10 / click_rate))
    clicks = random.binomial(impressions, odds / (1 + odds))
    buckets = rate_codes(clicks, impressions) // 32
    assert np.corrcoef(buckets, np.log(odds))[0, 1] > 0.8 and len(set(buckets)) >= 10


@given(st.lists(st.dictionaries(st.integers(0, 2**60 - 1), st.integers(1, 999)), min_size=1, max_size=3))
def test_a_lookup_is_a_dict_for_each_day(days):
    lookup = DailyLookup(
        [
            Lookup(np.array(sorted(day), np.int64), np.array([day[k] for k in sorted(day)], np.int32))
            for day in days
        ]
    )
    asked = [-1, 0, 2**60 - 1, *(key for day in days for key in day)]
    for number, day in enumerate(days):
        assert lookup(tf.constant(asked, tf.int64), number).numpy().tolist() == [day.get(k, 0) for k in asked]


def test_a_table_that_cannot_be_joined_is_told_and_a_changed_one_is_new_data(tmp_path, monkeypatch):
    project = write_project(tmp_path, COLUMNS | {"plan": JOINED["plan"]})
    before = find_window(project.config).fingerprint
    pd.DataFrame({"id": [1, 2, 2], "plan": list("abc")}).to_parquet(tmp_path / "users.parquet")
    assert find_window(project.config).fingerprint != before
    with pytest.raises(InputError, match="1 keys have differing rows, such as '2'"):
        indexed(project.config)
    pd.DataFrame({"id": ["u1", "u2"], "plan": list("ab")}).to_parquet(tmp_path / "users.parquet")
    with monkeypatch.context() as patch, pytest.raises(InputError, match="more than 1 rows"):
        patch.setattr(snapshots, "MAX_ROWS", 1)
        indexed(project.config)
    assert any("Only 0% " in text for text in examine(project.config, indexed(project.config)).warnings)


@pytest.mark.parametrize(
    ("data", "fields", "words"),
    [
        ({"train": "a.csv"}, RATES, "needs dated logs"),
        ({}, {"x": {"type": "click_rate", "by": "y"}}, "cannot be keyed by 'y'"),
        ({}, {"n": "numeric", "x": {"type": "click_rate", "by": "n"}}, "cannot be keyed by 'n'"),
        ({}, {"more": "multi", "x": {"type": "click_rate", "by": ["tags", "more"]}}, "two lists"),
        ({}, {"plan": JOINED["plan"]}, "data.tables.users, which is not there"),
    ],
)
def test_a_derived_field_without_a_sound_source_is_refused(data, fields, words):
    with pytest.raises(InputError, match=words):
        build_config(
            {"data": data or {"logs": "{date}"}, "schema": {"label": "y", "fields": COLUMNS | fields}},
            base=None,
        )


def test_a_presets_click_rate_goes_with_its_column_or_its_dates():
    def rates(data, *overrides):
        return set(
            build_config({"preset": "kuairand", "data": data}, overrides, base=None).schema_.past_clicks
        )

    assert rates({"logs": "{date}"}) - rates({"logs": "{date}"}, "schema.fields.tab=null") == {"user_tab_ctr"}
    assert not rates({"train": "a.csv"})
