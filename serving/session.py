"""Runs a SavedModel's signatures the way TF Serving does: by tensor name, in a session."""

import contextlib
import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np

from fcn.schema import storage


class SavedModelSession:
    def __init__(self, path: Path, tags: Sequence[str] = ("serve",)) -> None:
        import tensorflow as tf

        self.session = tf.compat.v1.Session(graph=tf.Graph())
        try:
            with local_folder(path) as folder, self.session.graph.as_default():
                meta_graph = tf.compat.v1.saved_model.loader.load(self.session, list(tags), str(folder))
        except BaseException:
            self.session.close()
            raise
        self.signatures = {
            name: signature for name, signature in meta_graph.signature_def.items() if not name.startswith("__")
        }
        self._callables: dict[tuple[tuple[str, ...], tuple[str, ...]], Callable[..., list[np.ndarray]]] = {}

    def run(self, signature: str, inputs: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        """All of a signature's outputs. Each input must already have the signature's dtype."""
        definition = self.signatures[signature]
        feeds = {tensor.name: inputs[name] for name, tensor in definition.inputs.items()}
        outputs = {name: tensor.name for name, tensor in definition.outputs.items()}
        return dict(zip(outputs, self.run_tensors(feeds, list(outputs.values())), strict=True))

    def run_tensors(self, feeds: Mapping[str, np.ndarray], fetches: Sequence[str]) -> list[np.ndarray]:
        key = (tuple(feeds), tuple(fetches))
        if key not in self._callables:
            from tensorflow.core.protobuf import config_pb2

            # Session.run spends 20 µs of Python on every feed; this private twin of C++'s MakeCallable does not.
            options = config_pb2.CallableOptions(feed=key[0], fetch=key[1])
            self._callables[key] = self.session._make_callable_from_options(options)
        return self._callables[key](*feeds.values())

    def close(self) -> None:
        self._callables.clear()
        self.session.close()


@contextlib.contextmanager
def local_folder(path: Path) -> Iterator[Path]:
    """`path` itself, or a temporary copy if it is in an object store."""
    if storage.is_local(path):
        yield path
        return
    with tempfile.TemporaryDirectory() as copy:
        storage.copy_folder(path, Path(copy))
        yield Path(copy)
