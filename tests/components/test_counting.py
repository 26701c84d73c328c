"""The vocabulary's Beam job against pandas, and what a second day and a worker's fault cost."""

import datetime
import errno

import numpy as np
import pandas as pd
import pytest
import tensorflow as tf

from fcn.components import parallel
from fcn.components.example_gen.examples import ingest
from fcn.components.example_gen.shards import Shard
from fcn.components.example_gen.window import find_window
from fcn.components.parallel import PerWorker, Workers
from fcn.components.transform import counting, counts
from fcn.components.transform.click_counts import ClickCounter
from fcn.components.transform.encoding import Encoder
from fcn.components.transform.keys import TOKEN_BITS, Tokenizer
from fcn.components.transform.shard_keys import ShardKeys
from fcn.components.transform.side_tables import SideTables
from fcn.components.transform.steps import transform_examples
from fcn.components.transform.vocabulary import Vocabulary
from fcn.models.training.shards import IdShards
from fcn.schema.fields import Schema
from tests.projects import Project

DAYS = [datetime.date(2026, 3, day) for day in range(1, 6)]
FIELDS = {
    "user": "categorical",
    "price": "numeric",
    "item": {"type": "categorical", "min_count": 1, "max_tokens": 40},
}


def write_logs(folder, fields):
    random, days = np.random.default_rng(0), []
    for number, day in enumerate(DAYS):
        rows = {name: random.zipf(1.3, 600) + 3 * number for name in ("user", "item")}
        rows = {name: [f"t{value}" for value in values] for name, values in rows.items()}
        days.append(pd.DataFrame(rows | {"price": random.random(600), "y": random.integers(0, 2, 600)}))
        days[-1].to_csv(folder / f"{day}.csv", index=False)
    schema = {"label": "y", "min_count": 3, "fields": fields}
    config = Project.write(folder, data={"logs": "{date}.csv", "window_days": 3}, schema=schema).config
    return config, pd.concat(days, keys=DAYS)


def keys_of(texts, number):
    tokenizer = Tokenizer(Schema(label="y", fields={"x": "categorical"}))
    return tokenizer.keys({"x": tf.constant(list(texts))}).numpy() | number << TOKEN_BITS


@pytest.mark.parametrize(("refit", "range_entries"), [(True, 64), (False, 64), (True, 10**6)])
def test_the_vocabulary_is_what_pandas_counts_however_the_keys_are_divided(
    tmp_path, monkeypatch, refit, range_entries
):
    for module in counts, counting:
        monkeypatch.setattr(module, "BLOCK", 8)
    monkeypatch.setattr(counting, "RANGE_ENTRIES", range_entries)
    config, logs = write_logs(tmp_path, FIELDS)
    index, keys = ingest(config, find_window(config)), ShardKeys(config.schema_)
    census = counting.choose_vocabulary(index, keys, Workers.of(config, "Transform"), tmp_path, refit=refit)
    assert (len(counting._range_edges(index, keys)) > 10) == (range_entries == 64)

    vocabulary, train, judged = Vocabulary.read(tmp_path), logs.loc[DAYS[1:4]], logs.loc[DAYS[4:]]
    counted = pd.concat([train, judged]) if refit else train
    assert vocabulary.keys[:3].tolist() == [-2, -3, -4] and len(vocabulary.keys) == census.vocabulary_size
    for number, name, least, most in (0, "user", 3, None), (2, "item", 1, 40):
        table = counted[name].value_counts().to_frame().assign(key=lambda t, n=number: keys_of(t.index, n))
        table = table[table["count"] >= least].sort_values(["count", "key"], ascending=[False, True])[:most]
        own = vocabulary.keys >> TOKEN_BITS == number
        assert vocabulary.keys[own].tolist() == table.key.tolist()

        first_days = counted.reset_index().groupby(name).level_0.min()[table.index]
        assert vocabulary.first_day[own].tolist() == [d.toordinal() * (d != DAYS[1]) for d in first_days]
        learnt = train[name].value_counts().reindex(table.index, fill_value=0) >= least
        assert vocabulary.refit_only[own].tolist() == (~learnt).tolist()
        summary, known = census.tokens[number], learnt.index[learnt]
        assert (summary.distinct, summary.with_row) == (train[name].nunique(), len(known))
        assert summary.train_unseen == pytest.approx(1 - train[name].isin(known).mean())
        assert summary.judged_unseen == pytest.approx(1 - judged[name].isin(known).mean())
        before = logs.loc[DAYS[1:3]][name].value_counts()
        new = ~logs.loc[DAYS[3]][name].isin(before.index[before >= least])
        assert summary.turnovers[-1] == pytest.approx(new.mean())
    assert len(census.buckets.starts) == int(np.cbrt(len(counted))) + 1 == census.tokens[1].with_row


def test_the_next_day_reads_only_its_own_rows_and_gets_the_graphs_ids(tmp_path, monkeypatch):
    config, _ = write_logs(tmp_path, FIELDS | {"rate": {"type": "click_rate", "by": ["user"]}})
    config = config.model_copy(update={"schema_": config.schema_.model_copy(update={"mask_new_tokens": 0})})
    index = ingest(config, find_window(config, DAYS[3]))
    transform_examples(config, index, tmp_path / "graph 1", tmp_path / "ids 1", refit=False)

    index, read, opened = ingest(config, find_window(config, DAYS[4])), Shard.read, set()
    assert len(index.history) > 1
    index = index.model_copy(update={"history": index.history[::-1]})  # a day's shards come in any order
    with monkeypatch.context() as patch:
        patch.setattr(Shard, "read", lambda path: opened.add(path) or read(path))
        transform_examples(config, index, tmp_path / "graph", tmp_path / "ids", refit=False)
    assert opened == {shard.path for shard in index.of("valid", "test")}

    tables = SideTables.of(config, index)
    counter = ClickCounter(schema=config.schema_, data=config.data, tables=tables, target=tmp_path / "graph")
    counter.write_tables(index, DAYS, Workers.of(config, "Transform"))
    encoder = Encoder(tmp_path / "graph", tables, vocabulary_size=len(Vocabulary.read(tmp_path / "ids").keys))
    by_graph = [encoder.ids(shard.read().features, shard.day) for shard in index.of("train")]
    (stored,) = IdShards(tmp_path / "ids" / "Split-train").batches(10**6)
    np.testing.assert_array_equal(
        stored.ids, np.vstack([np.hstack([ids, *rates]) for ids, rates in by_graph])
    )


CALLS = []


@pytest.fixture(params=[(), (parallel.IN_PROCESS,)], ids=["threads", "Beam"])
def workers(tmp_path, request):
    CALLS.clear()
    return Workers(tmp_path, request.param)


def flaky(task):
    CALLS.append(task)
    number, failures = task
    if CALLS.count(task) <= failures:
        raise OSError(number, "it broke")
    return failures


@pytest.mark.parametrize(
    ("task", "calls"), [((errno.EIO, 2), 3), ((errno.EIO, 9), 4), ((errno.ENOSPC, 9), 1)]
)
def test_an_io_error_is_retried_and_one_that_lasts_arrives_as_it_is(
    workers, tmp_path, monkeypatch, task, calls
):
    monkeypatch.setattr(parallel, "_FIRST_PAUSE_SECONDS", 0.001)
    if calls == 3:
        assert workers.map(flaky, [task], "") == [2]
    else:
        with pytest.raises(OSError, match=r"it broke$") as raised:
            workers.map(flaky, [task], "")
        assert raised.value.errno == task[0]
    assert CALLS.count(task) == calls and not any(tmp_path.iterdir())


def load():
    CALLS.append("load")
    return "loaded"


def test_a_worker_loads_once_for_all_its_tasks(workers):
    assert workers.map(PerWorker.get, [PerWorker(load)] * 5, "") == ["loaded"] * 5
    assert CALLS.count("load") == 1 and not parallel._LOADED
