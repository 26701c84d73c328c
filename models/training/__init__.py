"""Training: the input, the step and the schedule."""
