"""What a log shows: the sizes of its jobs, whether a study explains it, and the next period."""
