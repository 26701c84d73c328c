"""The labelled rows on which a model is explained."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from fcn.base.errors import InputError
from fcn.components.example_gen.examples import ingest
from fcn.components.example_gen.parts import Window
from fcn.components.example_gen.shards import Shard
from fcn.components.example_gen.window import find_window
from fcn.reading.locate import expand
from fcn.reading.reader import LogReader
from fcn.reading.spec import ReadSpec
from fcn.schema.config import Config
from fcn.serving.manifest import Manifest

SAMPLE_ROWS, LEAST_OF_A_CLASS = 30_000, 2_000


def file_rows(
    pattern: str, config: Config, manifest: Manifest, warn: Callable[[str], None]
) -> Iterator[Shard]:
    spec = ReadSpec(manifest.schema_.model_copy(update={"weight": None}), config.data.file_options)
    for path in expand([pattern]):
        reader = LogReader(path, spec)
        yield from map(Shard.of, reader)
        for warning in reader.warnings:
            warn(warning)


def judged_rows(config: Config, manifest: Manifest) -> Iterator[Shard]:
    """The test rows that the model has not trained on, read with the model's own schema."""
    config = config.model_copy(update={"schema_": manifest.schema_})
    try:
        window = find_window(config, manifest.judged_day and config.data.run_day(manifest.judged_day))
        judged = tuple(part for part in window.parts if "test" in part.splits)
        index = ingest(config, Window(judged_day=window.judged_day, parts=judged))
    except InputError as error:
        raise InputError(
            f"The model's test rows cannot be read, so name a labelled file: `fcn explain FILE`. ({error})"
        ) from None
    if manifest.judged_day in manifest.trained_days:
        return (shard.read()[np.flatnonzero(shard.held_out())] for shard in index.of("test"))
    return (shard.read() for shard in index.of("test"))


def sample(shards: Iterable[Shard]) -> Shard | None:
    """Random rows, in one pass and bounded memory. A rare class is topped up, since AUC rests on it."""
    random = np.random.default_rng(0)
    kept, lots = None, np.empty(0)
    for shard in shards:
        kept = shard if kept is None else Shard.join([kept, shard])
        lots = np.concatenate([lots, random.random(len(shard))])
        order = np.argsort(lots)
        by_class = (order[kept.labels[order] == label][:LEAST_OF_A_CLASS] for label in (0, 1))
        chosen = np.unique(np.concatenate([order[:SAMPLE_ROWS], *by_class]))
        kept, lots = kept[chosen], lots[chosen]
    return kept
