"""What is known of an answer: its check on fresh numbers, proofs, and warnings."""
