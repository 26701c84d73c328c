"""The choice of TensorFlow's CPU kernels, which it makes once, on import."""

import os


def prefer_onednn() -> None:
    """TensorFlow takes oneDNN on newer CPUs only. Without it, each training step maps its memory anew.

    It slows the scoring of single rows, so only processes that train ask for it.
    """
    os.environ.setdefault("TF_ENABLE_ONEDNN_OPTS", "1")
