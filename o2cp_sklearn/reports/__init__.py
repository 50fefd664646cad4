"""What users read of how the intervals did, the same at every door: tables, and one page."""
