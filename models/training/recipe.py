"""The training settings that follow from the recipe and the size of the data."""

import dataclasses
import math

from fcn.schema.model import TrainingConfig


@dataclasses.dataclass(frozen=True)
class Recipe:
    batch_size: int
    steps_per_epoch: int
    l2: float
    validations_per_epoch: int
    patience: int
    average_decay: float
    """0 for no averaging."""
    rate_cut: float
    """What the learning rate is multiplied by after a validation without progress."""


def plan_recipe(config: TrainingConfig, rows: int, replicas: int = 1) -> Recipe:
    batch_size = min(config.batch_size or _batch_size(rows), rows)
    batch_size = max(1, batch_size // replicas) * replicas
    steps = math.ceil(rows / batch_size)
    averaged = config.recipe == "averaged"
    validations = min(config.validations_per_epoch or (4 if averaged else 1), steps)
    return Recipe(
        batch_size=batch_size,
        steps_per_epoch=steps,
        l2=_l2(rows) if config.l2 is None else config.l2,
        validations_per_epoch=validations,
        patience=config.patience or 2 * validations,
        average_decay=(config.average_decay or 0.99) if averaged else 0.0,
        rate_cut=1.0 if averaged else 0.1,
    )


def _batch_size(rows: int) -> int:
    """A power of two that gives about a hundred steps an epoch."""
    return min(max(2 ** round(math.log2(rows / 100)), 64), 8192)


def _l2(rows: int) -> float:
    return min(100 / rows, 0.01)
