"""Turns raw values into embedding rows."""
