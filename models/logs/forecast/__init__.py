"""What another period of the same traffic may bring, judged from one log."""
