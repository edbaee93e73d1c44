"""From the rows of a `Sheet` to jobs. Start at `file_jobs.py`."""
