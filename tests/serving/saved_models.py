"""Small SavedModels whose answers can be worked out by hand, and ways to call a server without our client."""

import contextlib
import shutil
import time

import grpc
import pytest
import tensorflow as tf
from tensorflow_serving.apis import predict_pb2, prediction_log_pb2

TYPES = ["bool", "float16", "bfloat16", "float32", "float64", "complex64", "complex128", "string"]
TYPES += ["int8", "int16", "int32", "int64", "uint8", "uint16", "uint32", "uint64"]


def signature(function, **specs):
    named = {name: tf.TensorSpec(shape, dtype, name) for name, (shape, dtype) in specs.items()}
    return tf.function(function, autograph=False).get_concrete_function(**named)


def save_arithmetic(path):
    """Half of `x` plus two, in every style of signature."""
    model = tf.Module()
    model.half = tf.Variable(0.5)

    def parsed(inputs):
        x = tf.io.parse_example(inputs, {"x": tf.io.FixedLenFeature([], tf.float32)})["x"]
        return model.half * x + 2

    def classify(inputs):
        y = parsed(inputs)
        return {"scores": tf.stack([-y, y], 1), "classes": tf.tile([["no", "yes"]], [tf.size(y), 1])}

    def wait_for_file(path):
        """Runs until the test makes the file. It writes `path.started` first."""
        with tf.control_dependencies([tf.io.write_file(path + ".started", "")]):
            start = [tf.constant(0)]
        (polls,) = tf.while_loop(lambda _: tf.size(tf.io.matching_files(path)) == 0, lambda n: [n + 1], start)
        return {"polls": polls}

    floats, texts = (None, tf.float32), ([None], tf.string)
    signatures = {
        "serving_default": signature(lambda x: {"y": model.half * x + 2}, x=floats),
        "pair": signature(
            lambda count, text: {"twice": 2 * count, "text": text, "text_bytes": text},
            count=([None], tf.int64),
            text=texts,
        ),
        "echo": signature(lambda **given: given, **{f"a_{name}": (None, name) for name in TYPES}),
        "regress": signature(lambda inputs: {"outputs": parsed(inputs)}, inputs=texts),
        "classify": signature(classify, inputs=texts),
        "wait": signature(wait_for_file, path=([], tf.string)),
    }
    tf.saved_model.save(model, str(path), signatures)


def save_clicks(path):
    """Has the signatures of a pushed model. The probability is the sum of a term for each column."""

    def score(columns):
        length = tf.cast(tf.strings.length(columns["user id"]), tf.float64)
        price = tf.where(tf.math.is_nan(columns["price"]), tf.constant(-100, tf.float64), columns["price"])
        return {
            "probability": tf.cast(length + price + 1000 * tf.cast(columns["時間"], tf.float64), tf.float32)
        }

    def score_equal_lengths(columns):
        tf.debugging.assert_equal(tf.size(columns["user id"]), tf.size(columns["price"]))
        return score(columns)

    dtypes = {"user id": tf.string, "price": tf.float64, "時間": tf.int64}
    with tf.Graph().as_default(), tf.compat.v1.Session() as session:
        inputs = {name: tf.compat.v1.placeholder(dtype, [None]) for name, dtype in dtypes.items()}
        define = tf.compat.v1.saved_model.predict_signature_def
        signatures = {
            "serving_default": define(inputs, score_equal_lengths(inputs)),
            "rank": define(inputs, score(inputs)),
        }
        builder = tf.compat.v1.saved_model.Builder(str(path))
        builder.add_meta_graph_and_variables(session, ["serve"], signatures)
        builder.save()


def write_warmup(model, requests):
    (model / "assets.extra").mkdir(exist_ok=True)
    with tf.io.TFRecordWriter(str(model / "assets.extra" / "tf_serving_warmup_requests")) as writer:
        for request in requests:
            writer.write(
                prediction_log_pb2.PredictionLog(predict_log={"request": request}).SerializeToString()
            )


def publish(model, base_path, version):
    base_path.mkdir(exist_ok=True)
    shutil.copytree(model, base_path / "staging").rename(base_path / str(version))
    return base_path / str(version)


def predict_request(signature_name="", name="m", spec=None, **inputs):
    request = predict_pb2.PredictRequest(
        model_spec={"name": name, "signature_name": signature_name, **(spec or {})}
    )
    for alias, value in inputs.items():
        request.inputs[alias].CopyFrom(tf.make_tensor_proto(value))
    return request


@contextlib.contextmanager
def refused(code, text=""):
    with pytest.raises(grpc.RpcError) as caught:
        yield
    assert caught.value.code().name == code, caught.value.details()
    assert text in caught.value.details()


def eventually(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.02)
