"""What lasts from call to call in all three classes: the log, corrections, reports, saving."""
