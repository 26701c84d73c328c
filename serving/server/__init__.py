"""The embedded stand-in for TF Serving."""
