"""The Transform graph from raw columns to ids. It ships inside the SavedModel."""

from collections.abc import Mapping
from pathlib import Path

import tensorflow as tf

from fcn.schema.fields import Schema

ANALYSED = ("key", "count")
"""The inputs that only the analysis reads."""


def input_names(schema: Schema) -> dict[str, str]:
    """A column's own name need not be a valid tensor name."""
    return {column: f"column_{number}" for number, column in enumerate(schema.fields)}


class TransformGraph:
    """Ids, slot after slot as `Tokenizer` lays them out, for columns of any lengths."""

    def __init__(self, folder: Path, schema: Schema) -> None:
        self._names = input_names(schema)
        # Not through Transform's Keras layer, which would round float64 inputs to float32.
        self.module = tf.saved_model.load(str(folder / "transform_fn"))

    def __call__(self, columns: Mapping[str, tf.Tensor]) -> tf.Tensor:
        inputs = {name: columns[column] for column, name in self._names.items()}
        return self.module.transform_fn(inputs | dict.fromkeys(ANALYSED, tf.zeros([0], tf.int64)))["ids"]
