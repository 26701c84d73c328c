"""The graph, the local run and what surrounds a run."""
