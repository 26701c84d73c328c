"""Keeps a click-through-rate model fresh: the Fusing Cross Network in a gated TFX pipeline.

The names in `__all__` and the layers in `fcn.models` are the public API. Everything else is private.
"""

import importlib
import os
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from fcn.api import build_pipeline, run
    from fcn.pipeline.loaded_model import Model, load
    from fcn.pipeline.record import RunResult
    from fcn.schema.errors import InputError
    from fcn.serving.client import Client
    from fcn.serving.status import ServingError

# TensorFlow Recommenders and Transform need Keras 2, and TensorFlow reads this once, on import.
os.environ["TF_USE_LEGACY_KERAS"] = "1"

__all__ = ["Client", "InputError", "Model", "RunResult", "ServingError", "build_pipeline", "load", "run"]

# Imported on first use, so that `import fcn` and the command line start at once.
_HOMES = {
    "Client": "fcn.serving.client",
    "InputError": "fcn.schema.errors",
    "Model": "fcn.pipeline.loaded_model",
    "RunResult": "fcn.pipeline.record",
    "ServingError": "fcn.serving.status",
    "build_pipeline": "fcn.api",
    "load": "fcn.pipeline.loaded_model",
    "run": "fcn.api",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'fcn' has no attribute {name!r}")
    return getattr(importlib.import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return list(__all__)
