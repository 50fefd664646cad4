"""The learned distribution of the errors: features, a small network, tuning and mixing."""
