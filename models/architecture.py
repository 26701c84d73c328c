"""What every kind of model has in common."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import tf_keras as keras

from fcn.schema.model import ModelConfig


class Architecture(keras.layers.Layer):
    """Maps the fields' embeddings [n, fields, embedding_size] to a logit for each tower, [n, towers]."""

    distils = False
    """Each tower also learns from the fused prediction, in place of Tri-BCE."""

    def __init__(self, config: ModelConfig | Mapping[str, Any], **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.config = ModelConfig.model_validate(config)

    @property
    def embedding_size(self) -> int:
        return self.config.embedding_dim

    @property
    def tower_names(self) -> tuple[str, ...]:
        return (self.config.kind,)

    def cross_kernels(self) -> dict[str, np.ndarray]:
        """Each cross layer's matrix, by name. See `Network.cross_kernels`."""
        return {}

    def get_config(self) -> dict[str, Any]:
        return super().get_config() | {"config": self.config.model_dump(mode="json")}
