"""The choice of smoothing parameters."""
