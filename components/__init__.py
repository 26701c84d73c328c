"""The TFX components. Only a folder's `component` module imports TFX; the rest is plain functions."""
