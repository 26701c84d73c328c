"""Comparisons, searches and explanations. None of them pushes."""
