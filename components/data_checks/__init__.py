"""The checks made on the data before training."""
