"""One row, one score: from the trainer's ids, from `fcn predict`'s reader, and through each signature."""

import math
import shutil

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet
import pytest
import tensorflow as tf
from hypothesis import given
from hypothesis import strategies as st
from tensorflow.core.protobuf import saved_model_pb2

from fcn.components.evaluator.evaluation import check_servable
from fcn.components.transform.encoding import encode
from fcn.serving.model import signature_inputs
from fcn.serving.runtime.session import SavedModelSession
from fcn.serving.runtime.status import ServingError
from fcn.workbench.prediction.scoring import FileScorer
from tests.components.exports import export_untrained

pytestmark = pytest.mark.xdist_group("export")

FIELDS = {
    "User": "categorical",
    "price/€": "numeric",
    "tags.all": {"type": "multi", "separator": "|", "max_items": 2},
    "user": "categorical",
    "the time": {"type": "timestamp", "format": "epoch_s"},
    "城市": "categorical",
    "never": "categorical",
    "class": "categorical",
    "inputs": "categorical",
    "MovieID": "categorical",
}
TOKENS = st.sampled_from(["secret-a", "7", "7.0", " 7 ", "007", "", "\\N", "NA", 'a,"b"\nc', "🙂", "unseen"])
VALUES = {
    "price/€": st.floats(-5, 2**20, width=32) | st.just(math.nan),
    "tags.all": st.lists(TOKENS, max_size=4).map("|".join),
    "the time": st.just(0) | st.integers(10**9, 2 * 10**9),
}
ROWS = st.lists(
    st.fixed_dictionaries({name: VALUES.get(name, TOKENS) for name in FIELDS}), min_size=1, max_size=5
)


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    folder = tmp_path_factory.mktemp("export")
    tokens = ["secret-a", "7", "007", "", "NA", 'a,"b"\nc', "🙂"]
    rows = [
        dict.fromkeys(FIELDS, tokens[n % 7])
        | {"price/€": 1.5**n, "the time": 10**9 + n * 9000, "never": "", "y": n % 2}
        for n in range(40)
    ]
    return export_untrained(folder, rows, FIELDS)


def serialized(row):
    example = tf.train.Example()
    for name, value in row.items():
        if name == "tags.all":
            example.features.feature[name].bytes_list.value.extend(item.encode() for item in value.split("|"))
        elif isinstance(value, str) and value:
            example.features.feature[name].bytes_list.value.append(value.encode())
        elif isinstance(value, float) and not math.isnan(value):
            example.features.feature[name].float_list.value.append(value)
        elif isinstance(value, int) and value:
            example.features.feature[name].int64_list.value.append(value)
    return example.SerializeToString()


@given(ROWS)
def test_every_way_gives_a_row_the_same_score(exported, rows):
    table, run = pa.Table.from_pylist(rows), exported.session.run
    columns, examples = signature_inputs(table, FIELDS), np.array(list(map(serialized, rows)), object)
    pa.csv.write_csv(table, exported.folder / "rows.csv")
    options = exported.config.data.file_options
    scorer = FileScorer(name="ctr", schema=exported.schema, options=options, model=exported.model)
    ways = [
        run("serving_default", columns)["probability"],
        run("rank", columns)["probability"],
        run("examples", {"examples": examples})["probability"],
        run("classify", {"inputs": examples})["scores"][:, 1],
        run("regress", {"inputs": examples})["outputs"],
    ]
    if len(rows) == 5:  # it loads the model each time
        ways += [scores for _, scores in scorer.predict([str(exported.folder / "rows.csv")], (), print)]
    for scores in ways:
        np.testing.assert_allclose(scores, exported.trainer_scores(table), atol=1e-6)


@given(ROWS, st.sets(st.sampled_from(list(FIELDS)), max_size=len(FIELDS) - 1))
def test_rank_repeats_a_column_of_one_value(exported, rows, shared):
    table = pa.Table.from_pylist([row | {name: rows[0][name] for name in shared} for row in rows])
    columns = {
        name: values[:1] if name in shared else values
        for name, values in signature_inputs(table, FIELDS).items()
    }
    scores = exported.session.run("rank", columns)["probability"]
    np.testing.assert_allclose(scores, exported.trainer_scores(table), atol=1e-6)


def test_known_tokens_have_rows_of_their_own_and_others_their_fields(exported):
    row = exported.rows[0] | {"tags.all": "7|new"}
    features = pa.Table.from_pylist([row, row | {"User": "new", "user": "new", "tags.all": ""}])
    known, unknown = encode(exported.graph, exported.schema, features)
    assert known[0] != known[4] and min(known[0], known[2], known[4]) >= len(exported.layout.fields)
    assert (known[3], unknown[:1].tolist(), unknown[2:5].tolist()) == (2, [0], [-1, -1, 3])


def test_unequal_columns_are_refused_and_no_rows_give_no_scores(exported):
    columns = signature_inputs(pa.Table.from_pylist(exported.rows[:3]), FIELDS)
    for signature, length in (("serving_default", 1), ("rank", 2), ("rank", 0)):
        with pytest.raises(ServingError, match=r"equally long.*\[user\]"):
            exported.session.run(signature, columns | {"user": columns["user"][:length]})
    empty = {name: values[:0] for name, values in columns.items()}
    assert exported.session.run("serving_default", empty)["probability"].shape == (0,)
    assert exported.session.run("rank", empty | {"user": columns["user"][:1]})["probability"].shape == (0,)


def test_the_export_holds_no_log_text_and_no_more_than_the_weights(exported):
    assert not [
        file for file in exported.model.rglob("*") if file.is_file() and b"secret-a" in file.read_bytes()
    ]
    stored = tf.train.list_variables(str(exported.model / "variables/variables"))
    assert (
        sum(math.prod(shape) for _, shape in stored) == exported.network.count_params() + 2
    )  # the object graph, and the day that is served
    saved = saved_model_pb2.SavedModel.FromString((exported.model / "saved_model.pb").read_bytes())
    assert saved.meta_graphs[0].signature_def["regress"].method_name == "tensorflow/serving/regress"


def test_the_network_is_frozen(exported, tmp_path):
    """Only the table is still read from the variables' file."""
    shutil.copytree(exported.model, tmp_path / "model")
    loaded = tf.saved_model.load(str(tmp_path / "model"))
    for weight in loaded.weights[1:]:
        weight.assign(tf.zeros_like(weight))
    tf.train.Checkpoint(loaded).write(str(tmp_path / "model/variables/variables"))
    table = pa.Table.from_pylist(exported.rows)
    scores = SavedModelSession(tmp_path / "model").run("serving_default", signature_inputs(table, FIELDS))
    np.testing.assert_allclose(scores["probability"], exported.trainer_scores(table), atol=1e-6)


def test_a_request_runs_one_flat_graph_that_fetches_no_frozen_variable(exported):
    with tf.compat.v1.Session(graph=tf.Graph()) as session:
        saved = tf.compat.v1.saved_model.load(session, ["serve"], str(exported.model))
        signature, seen = saved.signature_def["serving_default"], tf.compat.v1.RunMetadata()
        columns = signature_inputs(pa.Table.from_pylist(exported.rows), FIELDS)
        session.run(
            signature.outputs["probability"].name,
            {signature.inputs[name].name: values for name, values in columns.items()},
            tf.compat.v1.RunOptions(output_partition_graphs=True),
            seen,
        )
    ops = [node.op for graph in seen.partition_graphs for node in graph.node]
    assert not [op for op in ops if "Call" in op]
    assert ops.count("VarHandleOp") == 2  # the table and the day


def test_a_large_network_keeps_its_variables_and_its_scores(exported, tmp_path, monkeypatch):
    monkeypatch.setattr("fcn.components.trainer.freezing._MOST_WEIGHTS", 0)
    large = export_untrained(tmp_path, exported.rows, FIELDS)
    table = pa.Table.from_pylist(exported.rows)
    scores = large.session.run("serving_default", signature_inputs(table, FIELDS))["probability"]
    np.testing.assert_allclose(scores, large.trainer_scores(table), atol=1e-6)
    graphs = [(each.model / "saved_model.pb").read_bytes() for each in (large, exported)]
    assert graphs[0].count(b"ReadVariableOp") > graphs[1].count(b"ReadVariableOp")


def test_an_export_that_differs_or_does_not_load_is_not_servable(exported, tmp_path):
    valid = exported.index.of("valid")
    scores = exported.trainer_scores(valid[0].read().features)
    assert check_servable(exported.model, valid, scores).passed
    assert "differ" in check_servable(exported.model, valid, scores + 1e-4).detail
    (tmp_path / "saved_model.pb").write_bytes(b"not a graph")
    assert not check_servable(tmp_path, valid, scores).passed
