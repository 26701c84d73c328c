"""The models that FCN is compared with."""
