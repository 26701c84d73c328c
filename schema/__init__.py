"""What the user declares. No TensorFlow."""
