"""Trains on ready ids and exports the SavedModel."""
