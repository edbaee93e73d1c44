"""How each kind of result is shown. `kinds.py` has the one table; the rest fill its columns."""
