"""The part of the SavedModel that turns a request's columns into ids, with all the tables that this takes."""

import datetime
from collections.abc import Mapping, Sequence
from functools import cache

import numpy as np
import tensorflow as tf

from fcn.components.transform.encoding import Encoder
from fcn.components.transform.keys import TOKEN_BITS, Tokenizer
from fcn.components.transform.lookups import column_tokens, row_keys
from fcn.components.transform.side_tables import ServedTable
from fcn.schema.fields import Schema


class RowIds:
    """Side tables and click rates change by the day, and no row may see those of a later day than its own.

    So they are held as they stand on each of a few `days`. Callers get the last; the gate asks for another.
    """

    def __init__(self, encoder: Encoder, days: Sequence[datetime.date | None] = (None,)) -> None:
        self.schema, self._tables, self._graph = encoder.tables.schema, encoder.tables, encoder.graph
        self._ordinals = [day.toordinal() if day else 0 for day in days]
        self.module = tf.Module()
        """Holds what is saved."""
        self.module.transform = encoder.graph.module
        self.module.side_tables = [ServedTable(self._tables, name, days) for name in self._tables.names]
        self.module.past_clicks = encoder.past_clicks(days)
        self.module.day = tf.Variable(self._ordinals[-1], trainable=False)

    @property
    def depends_on_day(self) -> bool:
        return len(self._ordinals) > 1 and bool(self.schema.joined or self.schema.past_clicks)

    def rewind(self) -> None:
        """Makes the first of the days the one that callers get."""
        self.module.day.assign(self._ordinals[0])

    def __call__(self, given: Mapping[str, tf.Tensor], ordinal: tf.Tensor) -> tf.Tensor:
        """int32 [n, slots]. A column of one value serves every row."""
        columns, fields = dict(given), self.schema.fields | self.schema.joined
        day = tf.reduce_sum(tf.cast(ordinal >= tf.constant(self._ordinals[1:], tf.int32), tf.int32))
        tokens = cache(lambda name: column_tokens(columns[name], fields[name]))
        for name, table in zip(self._tables.names, self.module.side_tables, strict=True):
            columns |= table([tokens(key) for key in self._tables.key_columns(name)], day)
        embedded = _EmbeddedColumns(self.schema.embedded(), columns)
        ids = embedded.by_row(tf.cast(self._graph.ids(embedded.keys), tf.int32))
        if not self.schema.past_clicks:
            return ids
        # A column that has been hashed for the vocabulary is not hashed again.
        reused = cache(lambda name: embedded.tokens(name) if name in embedded.names else tokens(name))
        keys = [row_keys([reused(column) for column in rate.by]) for rate in self.schema.past_clicks.values()]
        parts = [ids, *self.module.past_clicks.ids(keys, day)]
        rows = _rows([tf.shape(part)[0] for part in parts])
        return tf.concat([tf.broadcast_to(part, [rows, part.shape[1]]) for part in parts], 1)


class _EmbeddedColumns:
    """The keys of a request's columns, which `Tokenizer` lays out slot after slot."""

    def __init__(self, schema: Schema, columns: Mapping[str, tf.Tensor]) -> None:
        tokenizer = Tokenizer(schema)
        self.keys, self._lengths = tokenizer.keys(columns), tokenizer.lengths(columns)
        self.names, self._slots = tokenizer.columns, np.argsort(tokenizer.places)
        self._starts = tf.cumsum(self._lengths, exclusive=True)

    def by_row(self, values: tf.Tensor) -> tf.Tensor:
        """From a value for each key to [rows, slots]."""
        starts, last = tf.gather(self._starts, self._slots), tf.gather(self._lengths, self._slots) - 1
        return tf.gather(values, starts + tf.minimum(tf.range(_rows(self._lengths))[:, None], last))

    def tokens(self, name: str) -> tf.Tensor:
        """What `column_tokens` gives for this column."""
        slots = [slot for slot, column in enumerate(self.names) if column == name]
        keys = tf.gather(
            self.keys, tf.gather(self._starts, slots) + tf.range(self._lengths[slots[0]])[:, None]
        )
        return tf.minimum(keys, tf.bitwise.bitwise_and(keys, (1 << TOKEN_BITS) - 1))  # padding stays -1


def _rows(lengths: tf.Tensor | list[tf.Tensor]) -> tf.Tensor:
    return tf.reduce_max(lengths) * tf.minimum(tf.reduce_min(lengths), 1)
