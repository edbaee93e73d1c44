"""Numerical methods that move free weights. `protocol.py` says which suits a goal."""
