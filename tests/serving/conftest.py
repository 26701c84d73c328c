import contextlib

import grpc
import pytest

from fcn.serving.server import Server, ServerOptions


@pytest.fixture(scope="session")
def arithmetic(tmp_path_factory):
    from tests.serving.saved_models import save_arithmetic

    path = tmp_path_factory.mktemp("arithmetic") / "00000123"
    save_arithmetic(path)
    return path


@pytest.fixture(scope="session")
def clicks(tmp_path_factory):
    from tests.serving.saved_models import save_clicks

    path = tmp_path_factory.mktemp("clicks") / "1"
    save_clicks(path)
    return path


@contextlib.contextmanager
def running(**options):
    """A server, with TF Serving's own generated stubs as `predictions` and `models`."""
    from tensorflow_serving.apis import model_service_pb2_grpc, prediction_service_pb2_grpc

    with (
        Server(ServerOptions(**{"model_name": "m", **options})) as server,
        grpc.insecure_channel(server.address) as channel,
    ):
        server.channel = channel
        server.predictions = prediction_service_pb2_grpc.PredictionServiceStub(channel)
        server.models = model_service_pb2_grpc.ModelServiceStub(channel)
        yield server


@pytest.fixture(scope="session")
def start_server():
    return running


@pytest.fixture(scope="module")
def server(arithmetic):
    with running(model_base_path=arithmetic.parent) as started:
        yield started
