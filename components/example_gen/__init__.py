"""Parses logs into Parquet shards, each file once."""
