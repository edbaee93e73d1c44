"""Games whose delays come from replays of a log, or of jobs drawn from rates."""
