"""Where training runs, and in which precision."""

from pathlib import Path

import tensorflow as tf

from fcn.base.errors import InputError
from fcn.models.training import cuda
from fcn.schema.model import TrainingConfig

# In a narrower network, the conversions cost a CPU more than the quicker products save.
_LEAST_BFLOAT16_WIDTH = 256


def uses_gpu(config: TrainingConfig) -> bool:
    if config.device == "cpu":
        return False
    found = bool(tf.config.get_visible_devices("GPU"))
    if config.device == "gpu" and not found:
        raise InputError(
            "A GPU is asked for (training.device, or kubeflow.gpus), but TensorFlow finds none. "
            + cuda.why_no_gpu()
        )
    return found


def check_device(config: TrainingConfig) -> tuple[str, ...]:
    """Raises if a GPU is asked for and missing. Returns a warning if `auto` has to pass one over."""
    if uses_gpu(config) or config.device == "cpu" or not cuda.find_driver():
        return ()
    return (
        f"Training is on the CPU, although this machine has an NVIDIA driver. {cuda.why_no_gpu()} "
        "To stay on the CPU without this warning, set training.device to `cpu`.",
    )


def describe(config: TrainingConfig, strategy: tf.distribute.Strategy) -> str:
    """Such as `CPU`, `GPU (NVIDIA L4)`, or for several devices or workers `4 × GPU (NVIDIA L4)`."""
    kind = "CPU"
    if uses_gpu(config):
        names = dict.fromkeys(details.get("device_name", "unnamed") for details in _gpu_details())
        kind = f"GPU ({', '.join(names)})"
    return kind if strategy.num_replicas_in_sync == 1 else f"{strategy.num_replicas_in_sync} × {kind}"


def choose_strategy(config: TrainingConfig) -> tf.distribute.Strategy:
    if uses_gpu(config) and len(tf.config.list_logical_devices("GPU")) > 1:
        return tf.distribute.MirroredStrategy()
    return tf.distribute.get_strategy()


def join_workers(config: TrainingConfig) -> tf.distribute.Strategy:
    """Waits for all the workers in `TF_CONFIG`. It must come before TensorFlow's first op."""
    if not uses_gpu(config):
        tf.config.set_visible_devices([], "GPU")
    return tf.distribute.MultiWorkerMirroredStrategy()


def choose_precision(config: TrainingConfig, width: int) -> str:
    """`width` is that of a row's embeddings, side by side."""
    if config.precision != "auto":
        return config.precision
    if uses_gpu(config):
        generation = min(details.get("compute_capability", (0, 0)) for details in _gpu_details())
        return "bfloat16" if generation >= (8, 0) else "float16" if generation >= (7, 0) else "float32"
    is_quicker = width >= _LEAST_BFLOAT16_WIDTH and _cpu_flags() & {"amx_bf16", "avx512_bf16"}
    return "bfloat16" if is_quicker else "float32"


def _gpu_details() -> list[dict]:
    return [tf.config.experimental.get_device_details(gpu) for gpu in tf.config.get_visible_devices("GPU")]


def _cpu_flags() -> set[str]:
    try:
        return set(Path("/proc/cpuinfo").read_text().split())
    except OSError:
        return set()
