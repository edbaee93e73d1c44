"""What arrives: classes with rates and size distributions, or a trace of recorded jobs."""
