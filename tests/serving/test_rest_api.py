import base64
import gzip
import json
import math

import pytest
import requests
from hypothesis import given
from hypothesis import strategies as st
from prometheus_client.parser import text_string_to_metric_families

from tests.serving.saved_models import predict_request, refused


def post(server, path, body, **options):
    data = body if isinstance(body, bytes) else json.dumps(body)
    return requests.post(f"{server.rest_url}/v1/models/{path}", data=data, **options)


def pair(**form):
    return {"signature_name": "pair", **form}


BINARY = {"b64": base64.b64encode(b"hi").decode()}


@pytest.mark.parametrize(
    ("path", "body", "reply"),
    [
        ("m:predict", {"instances": [1, 2.0, 0.2]}, {"predictions": [2.5, 3.0, 2.1]}),
        ("m/versions/123:predict", {"instances": [{"x": [2, 4]}]}, {"predictions": [[3.0, 4.0]]}),
        ("m:predict", {"inputs": 2}, {"outputs": 3.0}),
        ("m:predict", {"inputs": []}, {"outputs": []}),
        ("m:predict", {"inputs": {"x": [[2], [math.inf]], "extra": 1}}, {"outputs": [[3.0], [math.inf]]}),
        (
            "m:predict",
            pair(instances=[{"count": 2**60 + 1, "text": BINARY}]),
            {"predictions": [{"twice": 2**61 + 2, "text": "hi", "text_bytes": BINARY}]},
        ),
        (
            "m:predict",
            pair(inputs={"count": [1, 2], "text": ["hi"]}),
            {"outputs": {"twice": [2, 4], "text": ["hi"], "text_bytes": [BINARY]}},
        ),
        (
            "m:regress",
            {"signature_name": "regress", "context": {"x": 10.0}, "examples": [{"y": "a"}, {"x": [0.2]}]},
            {"results": [7.0, 2.1]},
        ),
        (
            "m:classify",
            {"signature_name": "classify", "examples": [{"x": 0.2, "other": [True, 3]}]},
            {"results": [[["no", -2.1], ["yes", 2.1]]]},
        ),
    ],
)
def test_replies(server, path, body, reply):
    response = post(server, path, body)
    assert (response.status_code, response.json()) == (200, reply)
    assert response.headers["Content-Type"] == "application/json"


def test_nan_is_written_bare(server):
    assert post(server, "m:predict", b'{"instances": [NaN]}').text == '{"predictions": [NaN]}'


def test_a_body_may_be_gzipped(server):
    body = gzip.compress(b'{"inputs": 2}')
    assert post(server, "m:predict", body, headers={"Content-Encoding": "gzip"}).json() == {"outputs": 3}


@given(st.lists(st.text(st.sampled_from('[]{}",\\ é\n\x00')) | st.just("[" * 99), min_size=1))
def test_any_text_comes_back_and_is_not_taken_for_nesting(server, texts):
    assert (
        post(server, "m:predict", pair(inputs={"count": [], "text": texts})).json()["outputs"]["text"]
        == texts
    )


@pytest.mark.parametrize(
    ("path", "body", "status", "text"),
    [
        ("other:predict", {"inputs": 1}, 404, "Servable not found for request: Latest(other)"),
        ("m/versions/1:predict", {"inputs": 1}, 404, "Specific(m, 1)"),
        (f"m/versions/{2**70}:predict", {"inputs": 1}, 400, "Failed to convert version"),
        ("m/labels/a%20b:predict", {"inputs": 1}, 400, "Unrecognized servable version label: a b"),
        ("m:explain", {}, 400, "Malformed request: POST /v1/models/m:explain"),
        ("m", {}, 400, "Malformed request"),
        ("m:predict", b"", 400, "JSON Parse error: The document is empty"),
        ("m:predict", b"{", 400, "JSON Parse error"),
        ("m:predict", b'{"inputs": "\xff"}', 400, "JSON Parse error"),
        ("m:predict", [1], 400, "Is not object"),
        ("m:predict", {}, 400, "Missing 'inputs' or 'instances' key"),
        ("m:predict", {"inputs": 1, "instances": [1]}, 400, "only one of 'inputs' or 'instances'"),
        ("m:predict", {"instances": []}, 400, "No values in 'instances' array"),
        ("m:predict", {"instances": 1}, 400, "Expecting 'instances' to be an list/array"),
        ("m:predict", {"instances": [None]}, 400, "Type: Null is not of expected type: float"),
        ("m:predict", {"instances": [True]}, 400, "Type: True is not of expected type: float"),
        ("m:predict", {"inputs": [[1], [1, 2]]}, 400, "Encountered list at unexpected size: 2"),
        ("m:predict", {"inputs": [[1], 2]}, 400, "found at incorrect level"),
        ("m:predict", {"instances": [{"x": 1, "z": 1}]}, 400, "keys must be equal to: x"),
        ("m:predict", {"signature_name": 1}, 400, "'signature_name' key must be a string"),
        ("m:predict", {"signature_name": "no", "inputs": 1}, 400, '"no" not found in signature def'),
        ("m:predict", pair(instances=[1]), 400, "instances is a plain list"),
        ("m:predict", pair(inputs={"count": [1]}), 400, "Missing named input: text"),
        ("m:predict", pair(inputs={"count": [1], "text": [1]}), 400, "not of expected type: string"),
        ("m:predict", pair(inputs={"count": ["1"], "text": []}), 400, "not of expected type: int64"),
        ("m:predict", pair(inputs={"count": [1.0], "text": []}), 400, "not of expected type: int64"),
        ("m:predict", pair(inputs={"count": [2**63], "text": []}), 400, "not of expected type: int64"),
        ("m:predict", pair(inputs={"count": [], "text": [{"b64": "!"}]}), 400, "Unable to base64 decode"),
        ("m:predict", pair(inputs={"count": [], "text": ["\ud800"]}), 400, "surrogate"),
        ("m:regress", {"signature_name": "regress"}, 400, "key 'examples' is expected"),
        ("m:regress", {"signature_name": "regress", "examples": [1]}, 400, "Example must be JSON object"),
        (
            "m:regress",
            {"signature_name": "regress", "examples": [{"x": [1, "a"]}]},
            400,
            "expecting type: int64",
        ),
        ("m:regress", {"signature_name": "regress", "examples": [{"x": 1}]}, 400, "Data types don't match"),
        ("m:classify", {"signature_name": "regress", "examples": [{}]}, 400, '"classes" or "scores"'),
    ],
)
def test_errors(server, path, body, status, text):
    response = post(server, path, body)
    assert (response.status_code, list(response.json())) == (status, ["error"])
    assert text in response.json()["error"]


WORDS = st.sampled_from(["x", "count", "text", "b64", "pair", "regress", "classify", "\ud800", "é", ""])
VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.just(10**400) | st.floats() | WORDS,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(WORDS, inner, max_size=3),
    max_leaves=8,
)


@pytest.mark.parametrize(
    ("api", "key"),
    [("predict", "inputs"), ("predict", "instances"), ("regress", "examples"), ("classify", "examples")],
)
@given(signature=WORDS, content=VALUES | st.lists(st.dictionaries(WORDS, VALUES), max_size=2))
def test_no_document_is_the_servers_fault(server, api, key, signature, content):
    assert post(server, f"m:{api}", {"signature_name": signature, key: content}).status_code in (200, 400)


def test_status_and_metadata(server):
    base = f"{server.rest_url}/v1/models"
    available = {"version": "123", "state": "AVAILABLE", "status": {"error_code": "OK", "error_message": ""}}
    for path in ("m", "m/versions/123", "m/labels/ignored"):
        assert requests.get(f"{base}/{path}").json() == {"model_version_status": [available]}
    metadata = requests.get(f"{base}/m/metadata").json()
    assert metadata["model_spec"] == {"name": "m", "signature_name": "", "version": "123"}
    assert metadata["metadata"]["signature_def"]["signature_def"]["regress"]["inputs"] == {
        "inputs": {
            "dtype": "DT_STRING",
            "tensor_shape": {"dim": [{"size": "-1", "name": ""}], "unknown_rank": False},
            "name": "regress_inputs:0",
        }
    }
    assert requests.get(base).json() == {"error": "Missing model name in request."}
    assert requests.get(f"{base}/m:predict").status_code == 400
    assert requests.get(f"{base}/other").status_code == 404
    assert requests.get(f"{server.rest_url}/monitoring/prometheus/metrics").status_code == 404


def test_metrics_count_both_apis_under_tf_servings_names(arithmetic, start_server, tmp_path):
    (tmp_path / "monitoring").write_text('prometheus_config { enable: true, path: "/metrics" }')
    with start_server(
        model_base_path=arithmetic.parent, monitoring_config_file=tmp_path / "monitoring"
    ) as server:
        post(server, "m:predict", {"inputs": 1})
        post(server, "m:predict", {})
        server.predictions.Predict(predict_request(x=1.0))
        with refused("NOT_FOUND"):
            server.predictions.Predict(predict_request(name="stranger"))
        page = requests.get(f"{server.rest_url}/metrics").text
    assert ':tensorflow:serving:request_count{model_name="m",status="OK"} 2' in page
    assert ':tensorflow:serving:request_count{model_name="m",status="INVALID_ARGUMENT"} 1' in page
    assert "stranger" not in page
    samples = [sample for family in text_string_to_metric_families(page) for sample in family.samples]
    latencies = [sample for sample in samples if sample.name == ":tensorflow:serving:request_latency_count"]
    assert {(s.labels["API"], s.labels["entrypoint"], s.value) for s in latencies} == {
        ("predict", "REST", 1),
        ("Predict", "GRPC", 1),
    }
