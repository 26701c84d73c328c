import pytest

from tests.reading.logs import Read, make_spec


@pytest.fixture
def write(tmp_path):
    def write(content, name="log"):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture(params=[False, True], ids=["labelled", "predict"])
def predict(request):
    return request.param


@pytest.fixture
def read(write, predict):
    """Reads as training and evaluation do, and again as prediction does."""
    return lambda content, *fields, **spec: Read(write(content), make_spec(*fields, predict=predict, **spec))


@pytest.fixture
def read_labelled(write):
    return lambda content, *fields, **spec: Read(write(content), make_spec(*fields, **spec))
