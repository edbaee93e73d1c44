"""Each kind of settings, and how it is searched. `explorer.py` has the shape that all share."""
