"""Scores the candidate and the live model on the same rows, and decides."""
