"""The embedded server: TF Serving's gRPC and REST APIs, for machines without TF Serving.

with Server(ServerOptions(model_name="demo", model_base_path="work/serving/demo")) as server:
    Client(server.address, "demo").predict(rows)
"""

from typing import TYPE_CHECKING, Any

from fcn.serving.server.options import ServerOptions

if TYPE_CHECKING:
    from fcn.serving.server.server import Server

__all__ = ["Server", "ServerOptions"]


def __getattr__(name: str) -> Any:
    """The loader check and the command line use parts of this package, and are spared gRPC's import."""
    if name != "Server":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from fcn.serving.server.server import Server

    return Server
