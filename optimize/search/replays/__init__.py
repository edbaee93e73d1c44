"""Searches for logs, in which each trial costs a replay and there are no derivatives."""
