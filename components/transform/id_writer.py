"""Writes a window's rows as ids, for all epochs. It only looks up the keys that each shard keeps."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from fcn.components.example_gen.examples import ExamplesIndex, IndexedShard, grouped, labels_of, weights_of
from fcn.components.example_gen.shards import SHARD_ROWS, read_arrow
from fcn.components.parallel import PerWorker, Workers
from fcn.components.transform.buckets import Buckets
from fcn.components.transform.shard_keys import ShardKeys
from fcn.components.transform.vocabulary import Vocabulary
from fcn.models.training.shards import write_shard
from fcn.schema.layout import PADDING_ID

REFIT_FOLDER = "refit"


@dataclass(frozen=True, kw_only=True)
class IdWriter:
    keys: ShardKeys
    buckets: Buckets
    refit: bool
    negative_sampling_rate: float
    target: Path
    """It holds the vocabulary already."""

    def write(self, index: ExamplesIndex, past_rows: Mapping[IndexedShard, Path], workers: Workers) -> None:
        """Writes `Split-<split>/<day>-<number>` shards; small ones of a day are joined.

        These are for the first fit. For a refit, `REFIT_FOLDER` gets the judged day's rows that it adds.
        `past_rows` is what `ClickCounter.prepare` returned.
        """
        tasks = [
            (number, [(shard, past_rows.get(shard)) for shard in group])
            for _, shards in itertools.groupby(index.shards, lambda shard: (shard.name, shard.split))
            for number, group in enumerate(grouped(list(shards), SHARD_ROWS))
        ]
        vocabulary = PerWorker(partial(Vocabulary.read, self.target))
        workers.map(partial(self._write_group, vocabulary), tasks, "encoding")

    def _write_group(
        self, loaded: PerWorker[Vocabulary], task: tuple[int, list[tuple[IndexedShard, Path | None]]]
    ) -> None:
        number, (group, past_files) = task[0], zip(*task[1], strict=True)
        name, split, day = f"{group[0].name}-{number:06}", group[0].split, group[0].day
        vocabulary, schema = loaded.get(), self.keys.full_schema
        shards = [self._looked_up(vocabulary, shard) for shard in group]
        past_ids = [_past_ids(file, len(vocabulary.keys)) for file in past_files if file]
        past_slots = list(np.hstack(past_ids)) if past_ids else []
        labels, weights = labels_of(group), weights_of(group, schema)

        def write(folder: str, name: str, *, first_fit: bool, trained_on: np.ndarray | None) -> None:
            random = np.random.default_rng([1, *name.encode()])

            def by_row(ids: np.ndarray, indices: np.ndarray) -> np.ndarray:
                ids = vocabulary.for_first_fit(ids) if first_fit else ids
                if trained_on is None or not day:
                    return ids.take(indices)
                return vocabulary.masked(ids, indices, day, schema.mask_new_tokens, random)

            ids = np.empty((len(shards[0]) + len(past_slots), len(labels)), np.int32)
            for slot, parts in enumerate(zip(*shards, strict=True)):
                np.concatenate([by_row(*part) for part in parts], out=ids[slot])
            for slot, own in enumerate(past_slots, len(shards[0])):
                ids[slot] = own
            mask = None if trained_on is None else trained_on & self._sampled(name, labels)
            kept = slice(None) if mask is None or mask.all() else mask  # a slice copies nothing
            own_weights = None if weights is None else weights[kept]
            write_shard(self.target / folder, name, ids[:, kept].T, labels[kept], own_weights)

        not_held_out = ~np.concatenate([shard.held_out() for shard in group])
        write(f"Split-{split}", name, first_fit=True, trained_on=not_held_out if split == "train" else None)
        if self.refit and split != "train":
            write(REFIT_FOLDER, f"{name}-{split}", first_fit=False, trained_on=not_held_out)

    def _looked_up(self, vocabulary: Vocabulary, shard: IndexedShard) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each slot: the ids of its distinct keys, and each row's index into them."""
        slots = self.keys.read(shard)
        return [(vocabulary.ids(self.buckets.of_keys(keys)), indices) for keys, indices in slots]

    def _sampled(self, name: str, labels: np.ndarray) -> np.ndarray:
        """A mask of all clicks and the configured share of the other rows."""
        draws = np.random.default_rng(list(name.encode())).random(len(labels))
        return (labels == 1) | (draws < self.negative_sampling_rate)


def _past_ids(file: Path, first_row: int) -> np.ndarray:
    """[slots, rows]."""
    rows = np.array([column.to_numpy() for column in read_arrow(file).columns], np.int32)
    return np.where(rows < 0, PADDING_ID, rows + first_row)
