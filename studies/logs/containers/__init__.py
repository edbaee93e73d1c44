"""Any kind of file, opened as a `Sheet` of titled columns. Start at `opening.py`."""
