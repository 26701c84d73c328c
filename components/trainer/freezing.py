"""Turns the network's variables into constants, in a SavedModel that is already written.

All that depends only on them, as in models/training/folding.py, is then computed when the model is loaded,
and not for each request. TensorFlow's own converter would freeze the tables too.
"""

from pathlib import Path
from typing import Any

import tensorflow as tf
from tensorflow.core.protobuf import saved_model_pb2

from fcn.components.trainer.graph_edits import skip_unread_variables
from fcn.models.network import Network

_MOST_WEIGHTS = 8_000_000


def is_worth_freezing(network: Network) -> bool:
    """A server copies the constants for each signature, and a large network's time goes into its products."""
    return sum(weight.shape.num_elements() for weight in network.weights[1:]) <= _MOST_WEIGHTS


def freeze(model: Path, function: Any) -> None:
    """Gives a concrete `function` of the export at `model` its variables' present values as constants."""
    values = {id(variable.handle): variable.numpy() for variable in function.variables}
    saved = saved_model_pb2.SavedModel.FromString((model / "saved_model.pb").read_bytes())
    library = saved.meta_graphs[0].graph_def.library
    (definition,) = (each for each in library.function if each.signature.name == function.name.decode())
    # A function's last arguments are what it has captured.
    arguments = zip(
        reversed(definition.signature.input_arg), reversed(function.captured_inputs), strict=False
    )
    by_argument = {
        argument.name: values[id(handle)] for argument, handle in arguments if id(handle) in values
    }
    for node in definition.node_def:
        if node.op == "ReadVariableOp" and node.input[0] in by_argument:
            node.attr["value"].tensor.CopyFrom(tf.make_tensor_proto(by_argument[node.input[0]]))
            node.op = "Const"
            del node.input[:]
    frozen = {node.name for node in definition.node_def if node.op == "Const"}
    for node in definition.node_def:
        node.input[:] = [_from_constant(name, frozen) for name in node.input if name[1:] not in frozen]
    for name in frozen & set(definition.control_ret):
        del definition.control_ret[name]
        definition.signature.control_output.remove(name)
    skip_unread_variables(saved.meta_graphs[0].graph_def)
    (model / "saved_model.pb").write_bytes(saved.SerializeToString(deterministic=True))


def _from_constant(source: str, constants: set[str]) -> str:
    """The two ops call their outputs differently."""
    node = source.partition(":")[0]
    return f"{node}:output:0" if node in constants else source
