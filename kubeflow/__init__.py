"""Compiles the pipeline for Kubeflow Pipelines and Vertex AI."""
