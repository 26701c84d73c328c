"""Small simulated logs in which only the product of two fields predicts a click."""

import numpy as np

from fcn.models.training.shards import IdShards, write_shard
from fcn.schema.layout import Layout, TokenField

FIELDS = (TokenField(column="user"), TokenField(column="item"), TokenField(column="tags", width=2))
LAYOUT = Layout(fields=FIELDS, table_rows=30)


def draw(rows, seed=0):
    random = np.random.default_rng(seed)
    ids = random.integers([3, 11, 19, 19], [11, 19, 27, 27], (rows, 4), np.int32)
    ids[random.random(rows) < 0.3, 3] = -1
    ids[random.random(rows) < 0.1, 2:] = -1
    agree = ids[:, 0] % 2 == ids[:, 1] % 2
    return ids, (random.random(rows) < np.where(agree, 0.9, 0.1)).astype(np.int8)


def shards(folder, rows, seed=0):
    write_shard(folder, "rows", *draw(rows, seed), None)
    return IdShards(folder)


def randomise(layer, seed=0):
    random = np.random.default_rng(seed)
    for weight in layer.trainable_weights:
        weight.assign(random.normal(0, 0.5, weight.shape))
