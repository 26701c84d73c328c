"""Counts each shard's tokens, once: the counts are kept beside the shard for later windows."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
import tensorflow as tf

from fcn.components.example_gen.examples import IndexedShard
from fcn.components.example_gen.shards import with_dictionary
from fcn.components.parallel import Workers
from fcn.components.transform.counts import TokenCounts
from fcn.components.transform.keys import Tokenizer, input_dtype
from fcn.schema.fields import Schema


def count_tokens(shards: Sequence[IndexedShard], schema: Schema, workers: Workers) -> TokenCounts:
    new = {shard.path: shard for shard in shards if not _counts_path(shard, schema).exists()}
    workers.map(partial(_count_shard, schema), list(new.values()), "counting")
    return TokenCounts.merge(TokenCounts.read(_counts_path(shard, schema)) for shard in shards)


def apply_to_distinct(
    graph: Callable[[Mapping[str, tf.Tensor]], tf.Tensor], tokenizer: Tokenizer, features: pa.Table
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """For each slot: the graph's result for the column's distinct values, and each row's index among them."""
    values, indices = {}, {}
    for name, field in tokenizer.schema.fields.items():
        column = with_dictionary(features[name])
        if not pa.types.is_dictionary(column.type):
            column = column.dictionary_encode()
        distinct = (
            column.dictionary.cast(pa.large_binary())
            if input_dtype(field) == tf.string
            else column.dictionary
        )
        values[name] = tf.constant(distinct.to_numpy(zero_copy_only=False), input_dtype(field))
        indices[name] = column.indices.to_numpy()
    ends = np.cumsum([len(values[name]) for name in tokenizer.columns])
    results = np.split(graph(values).numpy(), ends[:-1])
    return zip(results, (indices[name] for name in tokenizer.columns), strict=True)


def _count_shard(schema: Schema, shard: IndexedShard) -> None:
    tokenizer = Tokenizer(schema)
    slots = list(apply_to_distinct(tokenizer.keys, tokenizer, shard.read().features))
    counts = [np.bincount(indices, minlength=len(keys)) for keys, indices in slots]
    tally = TokenCounts.tally(np.concatenate([keys for keys, _ in slots]), np.concatenate(counts))
    tally.write(_counts_path(shard, schema))


def _counts_path(shard: IndexedShard, schema: Schema) -> Path:
    """The shard's folder is named after the fields' own rules, which leaves these two."""
    return shard.path.with_suffix(f".{schema.log_bucket}-{schema.missing_number}.npy")
