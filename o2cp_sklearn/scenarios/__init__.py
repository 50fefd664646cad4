"""Layer two, first half: what the coming errors may be."""
