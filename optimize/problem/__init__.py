"""What is asked: the targets, the scenarios, the objective and the space of settings."""
