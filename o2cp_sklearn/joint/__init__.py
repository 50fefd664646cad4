"""Layer two: find similar past forecasts, and choose thresholds for all steps at once."""
