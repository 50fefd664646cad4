"""What makes the prior: generated series, forecasters of them, and the training run."""
