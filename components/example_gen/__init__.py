"""Parses logs into Arrow shards, each file once."""
