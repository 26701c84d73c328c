# TF Serving on a workdir's serving folder; see docs/serving.md.
#
#   FCN_NAME=ctr FCN_SERVING=$PWD/work/serving docker compose up
#
# With `push.canary`, start `serving-canary` instead, which follows the labels.

x-serving: &serving
  image: tensorflow/serving:2.20.0
  entrypoint: [tensorflow_model_server]
  restart: unless-stopped
  ports:
    - 127.0.0.1:8500:8500
    - 127.0.0.1:8501:8501
  volumes:
    # Under its own name, because the model config holds absolute paths.
    - type: bind
      source: ${FCN_SERVING:?the absolute path of work/serving}
      target: ${FCN_SERVING}
      read_only: true
  configs:
    - source: monitoring
      target: /etc/tf-serving/monitoring.config

services:
  serving:
    <<: *serving
    command:
      - --port=8500
      - --rest_api_port=8501
      - --enable_grpc_healthcheck_service=true
      - --monitoring_config_file=/etc/tf-serving/monitoring.config
      - --model_name=${FCN_NAME:?the name in fcn.yaml}
      - --model_base_path=${FCN_SERVING}/${FCN_NAME}

  serving-canary:
    <<: *serving
    profiles: [canary]
    command:
      - --port=8500
      - --rest_api_port=8501
      - --enable_grpc_healthcheck_service=true
      - --monitoring_config_file=/etc/tf-serving/monitoring.config
      - --model_config_file=${FCN_SERVING}/${FCN_NAME}.config
      - --model_config_file_poll_wait_seconds=1
      - --allow_version_labels_for_unavailable_models=true

configs:
  monitoring:
    content: |
      prometheus_config {
        enable: true
        path: "/monitoring/prometheus/metrics"
      }
