"""Writes the SavedModel: the Transform graph and the network behind each signature."""

import collections
import json
import keyword
import re
from collections.abc import Collection, Mapping
from functools import partial
from pathlib import Path

import tensorflow as tf
from tensorflow.core.protobuf import saved_model_pb2

from fcn.components.trainer.freezing import freeze, is_worth_freezing
from fcn.components.trainer.graph_edits import allow_inlining
from fcn.components.trainer.request_inputs import (
    count_rows,
    missing_value,
    parse_examples,
    to_column,
    wire_dtype,
)
from fcn.components.trainer.row_ids import RowIds
from fcn.components.trainer.warmup_requests import write_warmup
from fcn.components.transform.keys import input_dtype
from fcn.models.network import Network
from fcn.models.training.folding import served_logit
from fcn.serving.contract import (
    ASSET_SIZES_INPUT,
    DATED_SIGNATURE,
    DAY_INPUT,
    DESCRIPTION_INPUT,
    DESCRIPTION_SIGNATURE,
    PARSED_SIGNATURE,
    Contract,
    first_contract,
    needs_parsed_signature,
    request_columns,
    write_description,
)

_METHODS = {"classify": "tensorflow/serving/classify", "regress": "tensorflow/serving/regress"}
_DESCRIBED = (DESCRIPTION_INPUT, ASSET_SIZES_INPUT)


def export(
    network: Network, row_ids: RowIds, logit_offset: float, target: Path, contract: Contract | None = None
) -> bytes:
    """Writes the SavedModel to `target`, and returns its graph from before the network was frozen.

    Args:
        logit_offset: Undoes the sampling of non-clicks.
        contract: The inputs that callers send. By default, the schema's columns in their own types.
    """
    schema, module = row_ids.schema, row_ids.module
    contract = contract or first_contract(schema)
    module.weights = list(network.weights)  # not the Keras layers, whose every call would be traced and saved
    fields, names = request_columns(schema), _tensor_names(contract)
    column_specs = [tf.TensorSpec([None], input_dtype(field), names[name]) for name, field in fields.items()]
    serialized = [tf.TensorSpec([None], tf.string, "inputs")]

    day_spec = tf.TensorSpec([1], tf.int32, DAY_INPUT)

    @tf.function(input_signature=[column_specs, day_spec], autograph=False)
    def ids_on(values: list[tf.Tensor], day: tf.Tensor) -> tf.Tensor:
        return row_ids(dict(zip(fields, values, strict=True)), day)

    embedded = tf.TensorSpec([None, len(network.embeddings.widths), network.embeddings.size])
    freezes = is_worth_freezing(network)
    forward = partial(served_logit, network) if freezes else network.logit_of
    logit_of = tf.function(forward, autograph=False).get_concrete_function(embedded)

    @tf.function(input_signature=ids_on.input_signature, autograph=False)
    def probability_on(values: list[tf.Tensor], day: tf.Tensor) -> tf.Tensor:
        return tf.sigmoid(logit_of(network.embeddings(ids_on(values, day))) + logit_offset)

    def probability(values: list[tf.Tensor]) -> tf.Tensor:
        return probability_on(values, tf.reshape(module.day, [1]))

    def columns_of(inputs: Mapping[str, tf.Tensor]) -> list[tf.Tensor]:
        return [to_column(inputs[name], contract[name], field) for name, field in fields.items()]

    def predict(values: Collection[tf.Tensor], *, rank: bool) -> dict[str, tf.Tensor]:
        inputs = dict(zip(contract, values, strict=True))
        if rank:  # a context may come as scalars
            inputs = {name: tf.reshape(tensor, [-1]) for name, tensor in inputs.items()}
        rows = count_rows(inputs, contract, rank=rank)
        with tf.control_dependencies([rows]):
            click = probability(columns_of(inputs))
        # The rows may differ only in inputs that the model ignores, and then it gives one score.
        return {"probability": tf.broadcast_to(click, [rows])}

    @tf.function(input_signature=serialized, autograph=False)
    def from_examples(examples: tf.Tensor) -> tf.Tensor:
        return probability(columns_of(parse_examples(examples, contract)))

    def classify(examples: tf.Tensor) -> dict[str, tf.Tensor]:
        click = from_examples(examples)
        classes = tf.tile([["0", "1"]], [tf.size(click), 1])
        return {"classes": classes, "scores": tf.stack([1 - click, click], axis=1)}

    def input_specs(shape: list[None] | None) -> list[tf.TensorSpec]:
        return [tf.TensorSpec(shape, wire_dtype(item.type), names[name]) for name, item in contract.items()]

    signatures = {
        "serving_default": (lambda *values: predict(values, rank=False), input_specs([None])),
        "rank": (lambda *values: predict(values, rank=True), input_specs(None)),
        "examples": (
            lambda examples: {"probability": from_examples(examples)},
            [tf.TensorSpec([None], tf.string, "examples")],
        ),
        "classify": (classify, serialized),
        "regress": (lambda examples: {"outputs": from_examples(examples)}, serialized),
        DESCRIPTION_SIGNATURE: (
            lambda *texts: dict(zip(_DESCRIBED, map(tf.identity, texts), strict=True)),
            [tf.TensorSpec([None], tf.string, name) for name in _DESCRIBED],
        ),
    }
    if needs_parsed_signature(contract):
        signatures[PARSED_SIGNATURE] = (
            lambda *values: {"probability": probability(list(values))},
            column_specs,
        )
    if row_ids.depends_on_day:
        signatures[DATED_SIGNATURE] = (
            lambda *values: {"probability": probability_on(list(values[:-1]), values[-1])},
            [*column_specs, day_spec],
        )
    module.ids_on = ids_on.get_concrete_function()  # or saving would trace it again
    traced = {
        name: tf.function(function, autograph=False).get_concrete_function(*inputs)
        for name, (function, inputs) in signatures.items()
    }
    options = tf.saved_model.SaveOptions(experimental_custom_gradients=False)
    tf.saved_model.save(module, str(target), traced, options)
    _finish_signatures(target, contract, names)
    write_warmup(contract, target)
    with_variables = (target / "saved_model.pb").read_bytes()
    if freezes:
        freeze(target, logit_of)
    return with_variables


def rewrite_variables(row_ids: RowIds, graph: bytes, model: Path) -> None:
    """Gives the export in `model` the values that its variables now have. A new export takes far longer.

    `graph` is what `export` returned.
    """
    (model / "saved_model.pb").write_bytes(graph)
    tf.train.Checkpoint(row_ids.module).write(str(model / "variables" / "variables"))


def _tensor_names(columns: Collection[str]) -> dict[str, str]:
    """A column's own name wherever TensorFlow allows it, so that `tf.saved_model.load` takes that too."""
    spellings = collections.Counter(column.lower() for column in columns)  # it ignores letter case

    def is_allowed(column: str) -> bool:
        plain = re.fullmatch(r"[a-z]\w*", column.lower(), re.ASCII) and column.isascii()
        return (
            bool(plain)
            and spellings[column.lower()] == 1
            and column.lower() not in (*keyword.kwlist, "self", DAY_INPUT)
        )

    return {column: column if is_allowed(column) else f"fcn_column_{n}" for n, column in enumerate(columns)}


def _finish_signatures(model: Path, contract: Contract, names: Mapping[str, str]) -> None:
    """Sets what `tf.saved_model.save` cannot: any text as an input's key, defaults and the method names."""
    saved = saved_model_pb2.SavedModel.FromString((model / "saved_model.pb").read_bytes())
    allow_inlining(saved.meta_graphs[0].graph_def)
    signatures = saved.meta_graphs[0].signature_def
    for signature in {"serving_default", "rank", PARSED_SIGNATURE, DATED_SIGNATURE} & set(signatures):
        inputs = signatures[signature].inputs
        for column, name in names.items():
            if column != name and name in inputs:
                inputs[column].CopyFrom(inputs[name])
                del inputs[name]
    for name, item in contract.items():
        if item.optional:
            missing = tf.make_tensor_proto([missing_value(item.type)], wire_dtype(item.type))
            signatures["serving_default"].defaults[name].CopyFrom(missing)
            signatures["rank"].defaults[name].CopyFrom(missing)
    sizes = {file.name: file.stat().st_size for file in sorted(model.glob("assets/*"))}
    for name, text in zip(_DESCRIBED, (write_description(contract), json.dumps(sizes)), strict=True):
        signatures[DESCRIPTION_SIGNATURE].defaults[name].CopyFrom(tf.make_tensor_proto([text]))
    for name, method in _METHODS.items():
        signatures[name].method_name = method
    (model / "saved_model.pb").write_bytes(saved.SerializeToString(deterministic=True))
    (model / "fingerprint.pb").unlink(missing_ok=True)  # it describes the graph before this change
