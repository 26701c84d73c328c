"""Keras layers and networks. The layers named here work alone, in any Keras 2 model."""

import importlib
from typing import Any

# Imported on first use, so that the parts of this package that need no TensorFlow do not load it.
_MODULES = {
    "CrossTower": "tower",
    "ExponentialCross": "cross",
    "FCN": "fusing",
    "FieldEmbedding": "embedding",
    "LinearCross": "cross",
    "LowCostAggregation": "aggregation",
    "TriBCE": "tri_bce",
}
__all__ = list(_MODULES)


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)
