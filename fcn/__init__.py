"""Keeps a click-through-rate model fresh: the Fusing Cross Network in a gated TFX pipeline."""

import os

# TensorFlow Recommenders and Transform need Keras 2, and TensorFlow reads this once, on import.
os.environ["TF_USE_LEGACY_KERAS"] = "1"
