"""The compiled loops that serve jobs. Importing any of them loads numba."""
