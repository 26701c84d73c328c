"""The same job from stock TFX components: CsvExampleGen, StatisticsGen, a vocabulary per field, and TFMA.

Arguments: a folder with one Criteo-shaped CSV file, a work folder, and `live` to compare with a live model.
Prints one JSON line of seconds by component. The network is fcn's own, so that only the pipeline differs.
"""

import json
import sys

import fcn  # noqa: F401  (chooses Keras 2)

# isort: split
import tensorflow as tf
import tensorflow_transform as tft
import tf_keras as keras
from tfx import v1 as tfx
from tfx_bsl.public import tfxio

from benchmarks.criteo_like import NUMBERS, TOKENS
from fcn.models import FCN
from fcn.pipeline.launch import launch

FIELDS = NUMBERS + TOKENS


def preprocessing_fn(inputs: dict[str, tf.Tensor]) -> dict[str, tf.Tensor]:
    outputs = {"label": _dense(inputs["label"])}
    for name in FIELDS:
        values = _dense(inputs[name])
        if name in NUMBERS:
            numbers = tf.cast(values, tf.float64)
            values = tf.cast(tf.where(numbers > 2, tf.math.log(numbers) ** 2, numbers), tf.int64)
        outputs[name] = tft.compute_and_apply_vocabulary(
            values, frequency_threshold=10, num_oov_buckets=1, vocab_filename=name
        )
    return outputs


def run_fn(args: tfx.components.FnArgs) -> None:
    transform = tft.TFTransformOutput(args.transform_output)
    ids = {name: keras.Input((), name=name, dtype=tf.int64) for name in FIELDS}
    tables = [
        keras.layers.Embedding(transform.vocabulary_size_by_name(name) + 1, 16)(ids[name]) for name in FIELDS
    ]
    logits = FCN({"kind": "fcn_p", "exp_layers": 4, "lin_layers": 5, "batch_norm": False})(
        tf.stack(tables, axis=1)
    )
    model = keras.Model(ids, tf.sigmoid(tf.reduce_mean(logits, axis=1, keepdims=True)))
    model.compile("adam", "binary_crossentropy")
    options = tfxio.TensorFlowDatasetOptions(batch_size=8192, label_key="label", num_epochs=1)
    schema = transform.transformed_metadata.schema
    model.fit(args.data_accessor.tf_dataset_factory(args.train_files, options, schema), verbose=0)

    export = tf.Module()
    export.weights, export.transform = list(model.weights), transform.transform_features_layer()
    features = {name: spec for name, spec in transform.raw_feature_spec().items() if name != "label"}

    @tf.function(input_signature=[tf.TensorSpec([None], tf.string, "examples")])
    def serve(examples: tf.Tensor) -> dict[str, tf.Tensor]:
        return {"probability": model(export.transform(tf.io.parse_example(examples, features)))}

    tf.saved_model.save(export, args.serving_model_dir, {"serving_default": serve})


def _dense(values: tf.Tensor | tf.SparseTensor) -> tf.Tensor:
    if isinstance(values, tf.SparseTensor):
        values = tf.sparse.to_dense(
            tf.SparseTensor(values.indices, values.values, [values.dense_shape[0], 1])
        )
    return tf.reshape(values, [-1])


def build(logs: str, work: str, live: bool) -> tfx.dsl.Pipeline:
    import tensorflow_model_analysis as tfma

    parts, here = tfx.components, "benchmarks.peers.stock_tfx"
    shares = [{"name": "train", "hash_buckets": 4}, {"name": "eval", "hash_buckets": 1}]
    reader = parts.CsvExampleGen(
        input_base=logs, output_config=tfx.proto.Output(split_config={"splits": shares})
    )
    examples = reader.outputs["examples"]
    statistics = parts.StatisticsGen(examples)
    inferred = parts.SchemaGen(statistics.outputs["statistics"])
    schema = inferred.outputs["schema"]
    validator = parts.ExampleValidator(statistics.outputs["statistics"], schema)
    transform = parts.Transform(examples, schema, preprocessing_fn=f"{here}.preprocessing_fn")
    trainer = parts.Trainer(
        examples=transform.outputs["transformed_examples"],
        transform_graph=transform.outputs["transform_graph"],
        run_fn=f"{here}.run_fn",
    )
    model = trainer.outputs["model"]
    threshold = {"value_threshold": {"lower_bound": {"value": 0.0}}}
    metrics = [{"class_name": "AUC", "threshold": threshold}, {"class_name": "BinaryCrossentropy"}]
    gate = tfma.EvalConfig(model_specs=[{"label_key": "label"}], metrics_specs=[{"metrics": metrics}])
    evaluator = parts.Evaluator(examples, model, baseline_model=model if live else None, eval_config=gate)
    destination = tfx.proto.PushDestination(filesystem={"base_directory": f"{work}/serving"})
    pusher = parts.Pusher(model, evaluator.outputs["blessing"], push_destination=destination)
    return tfx.dsl.Pipeline(
        pipeline_name="stock",
        pipeline_root=work,
        components=[reader, statistics, inferred, validator, transform, trainer, evaluator, pusher],
        metadata_connection_config=tfx.orchestration.metadata.sqlite_metadata_connection_config(f"{work}/db"),
        beam_pipeline_args=["--runner=FnApiRunner", "--sdk_container_image=unused"],
    )


if __name__ == "__main__":
    steps = launch(build(sys.argv[1], sys.argv[2], "live" in sys.argv[3:]), "run", lambda _: None)
    print(json.dumps({step.name: step.seconds for step in steps}))
