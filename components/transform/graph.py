"""The graph from raw columns to ids. It ships inside the SavedModel."""

from collections.abc import Mapping
from pathlib import Path

import tensorflow as tf

from fcn.components.transform.keys import Tokenizer
from fcn.schema.fields import Schema


class TransformGraph:
    """Ids, slot after slot as `Tokenizer` lays them out, for columns of any lengths.

    What TensorFlow Transform saved takes all fields' keys as one tensor, so that one lookup serves them all.
    """

    def __init__(self, folder: Path, schema: Schema) -> None:
        self._tokenizer = Tokenizer(schema)
        self.module = tf.saved_model.load(str(folder / "transform_fn"))

    def __call__(self, columns: Mapping[str, tf.Tensor]) -> tf.Tensor:
        return self.ids(self._tokenizer.keys(columns))

    def ids(self, keys: tf.Tensor) -> tf.Tensor:
        return self.module.transform_fn({"keys": keys})["ids"]
