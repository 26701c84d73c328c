"""Changes to a saved `GraphDef` that spare each request some work, and leave its scores as they are."""

from functools import cache
from typing import Any

_CALLS = ("StatefulPartitionedCall", "PartitionedCall")


def allow_inlining(graph: Any) -> None:
    """A server merges a function into its caller only if the function lists its ops that have state.

    The one that TensorFlow Transform saves does not list its lookups.
    """
    for function in graph.library.function:
        for node in function.node_def:
            if node.op == "LookupTableFindV2" and node.name not in function.control_ret:
                function.control_ret[node.name] = node.name
                function.signature.control_output.append(node.name)


def skip_unread_variables(graph: Any) -> None:
    """Each request fetches the handle of every variable that its signature is given, read or not.

    So a signature gets one that it does read in place of each of the others.
    """
    functions = {function.signature.name: function for function in graph.library.function}

    def read_by(node: Any) -> set[str]:
        if node.op not in _CALLS:
            return set(node.input)
        return {node.input[place] for place in places_read(node.attr["f"].func.name)}

    @cache
    def places_read(name: str) -> list[int]:
        function = functions[name]
        read = set(function.ret.values()).union(*map(read_by, function.node_def))
        return [place for place, each in enumerate(function.signature.input_arg) if each.name in read]

    variables = {node.name for node in graph.node if node.op == "VarHandleOp"}
    for node in graph.node:
        if read := read_by(node) & variables:
            node.input[:] = [min(read) if name in variables - read else name for name in node.input]
