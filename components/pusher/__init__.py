"""Publishing a candidate that has passed."""
