"""A training as a file, which other workers can join: `python -m fcn.models.training.job FILE`."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from pydantic import BeforeValidator

from fcn.models.training.shards import IdShards
from fcn.schema import storage
from fcn.schema.layout import Layout
from fcn.schema.model import ModelConfig, TrainingConfig
from fcn.schema.results import TrainingHistory

if TYPE_CHECKING:
    from fcn.models.network import Network

Location = Annotated[str, BeforeValidator(str)]
"""A local path or a URI, given as text or as a path."""


def write_weights(path: Path, weights: list[np.ndarray]) -> None:
    with storage.staged(path) as staging, staging.open("wb") as file:
        np.savez(file, *weights)


def read_weights(path: Path) -> list[np.ndarray]:
    with path.open("rb") as file, np.load(file) as stored:
        return [stored[f"arr_{index}"] for index in range(len(stored.files))]


class TrainingJob(storage.Document):
    """The arguments of `fit.train`, with locations in place of data."""

    model: ModelConfig
    training: TrainingConfig
    layout: Layout
    train_folder: Location
    valid_folder: Location
    start: Location | None = None
    """A file from `write_weights`, which is `np.savez(file, *weights)`."""
    checkpoints: Location | None = None
    tensorboard: Location | None = None
    logit_offset: float = 0.0

    def run(
        self, on_progress: Callable[[int, int, int], None] | None = None
    ) -> tuple["Network", TrainingHistory]:
        return self._train(on_progress, None)

    def _train(
        self, on_progress: Callable[[int, int, int], None] | None, strategy: Any
    ) -> tuple["Network", TrainingHistory]:
        from fcn.models.training.fit import train

        return train(
            self.model,
            self.training,
            self.layout,
            IdShards(self.train_folder),
            IdShards(self.valid_folder),
            start=read_weights(storage.at(self.start)) if self.start else None,
            checkpoints=storage.at(self.checkpoints) if self.checkpoints else None,
            tensorboard=storage.at(self.tensorboard) if self.tensorboard else None,
            on_progress=on_progress,
            logit_offset=self.logit_offset,
            strategy=strategy,
        )
