"""The study file: its keys, its quantities, and loading it."""
