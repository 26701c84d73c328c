"""Measurements made inside one process. The arguments are a probe's name and a config."""

import json
import sys
import time
from collections.abc import Callable

import numpy as np

from fcn.components.example_gen.examples import ingest
from fcn.components.example_gen.window import find_window
from fcn.models.training.onednn import prefer_onednn
from fcn.schema.config import Config
from fcn.schema.loading import load_config
from fcn.schema.results import TrainingHistory
from fcn.serving.model import Scorer
from fcn.serving.versions import ServingFolder


def seconds_of(call: Callable[[], object], times: int = 1) -> np.ndarray:
    marks = [time.perf_counter()]
    for _ in range(times):
        call()
        marks.append(time.perf_counter())
    return np.diff(marks)


def matmul(config: Config) -> dict[str, float | str]:
    """The precision that fcn trains in here, and its GFLOP/s at the size of a cross layer's product."""
    prefer_onednn()
    import tensorflow as tf

    from fcn.models.training.devices import choose_precision

    precision = choose_precision(config.training, 624)
    x, kernel = (tf.cast(tf.random.normal(shape), precision) for shape in ([8192, 624], [624, 312]))
    seconds = np.median(seconds_of(lambda: tf.matmul(x, kernel), 50))
    return {"precision": precision, "gflops": 2 * 8192 * 624 * 312 / 1e9 / seconds}


def evaluation(config: Config) -> dict[str, float]:
    """Test rows per second for two models: the Evaluator's whole work, and the bare network on ready ids."""
    prefer_onednn()  # as a run does
    import apache_beam  # noqa: F401  (a run has imported it before its Evaluator starts)
    import tensorflow as tf

    from fcn.components.evaluator.evaluation import evaluate
    from fcn.components.outcomes import TrainingOutcome
    from fcn.components.trainer.stored import StoredModel

    index, live = ingest(config, find_window(config)), ServingFolder.of(config.folders).require_live().path
    first_scores = Scorer(live).score(index.of("valid")[0].read().features[:256]).tolist()
    history = TrainingHistory.model_construct(refit_epochs=None)
    training = TrainingOutcome.model_construct(first_scores=first_scores, history=history)
    (whole,) = seconds_of(lambda: evaluate(config, index, live, training))
    stored = StoredModel(live)
    ids, logit = stored.ids(index.of("test")[0].read().features[:4096]), tf.function(stored.network.logit)
    bare = np.median(seconds_of(lambda: logit(ids).numpy(), 20))
    return {"evaluator": index.rows.test / whole, "bare": len(ids) / bare / 2}


if __name__ == "__main__":
    probe = {"matmul": matmul, "evaluation": evaluation}[sys.argv[1]]
    print(json.dumps(probe(load_config(sys.argv[2]))))
