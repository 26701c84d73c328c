"""Scores shards of raw rows with exported models, on the workers."""

import datetime
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np

from fcn.components.example_gen.shards import Shard
from fcn.components.parallel import PerWorker, Workers
from fcn.serving.model import Scorer


def score_shards(
    model: Path,
    shards: Sequence[Path],
    workers: Workers,
    *,
    as_caller: bool = False,
    day: datetime.date | None = None,
) -> np.ndarray:
    """`as_caller` and `day` are those of `Scorer`."""
    scorer = PerWorker(partial(Scorer, model, as_caller=as_caller, day=day, optimised=False))
    return np.concatenate([np.empty(0, np.float32), *workers.map(partial(_score, scorer), shards, "scoring")])


def _score(scorer: PerWorker[Scorer], shard: Path) -> np.ndarray:
    return scorer.get().score(Shard.read(shard).features)
