"""What lasts from call to call, for every door: the log, corrections, reports and saving."""
