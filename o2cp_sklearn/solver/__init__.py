"""Layer two, second half: the thresholds that minimise the objective over the scenarios."""
