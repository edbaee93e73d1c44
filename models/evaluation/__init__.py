"""How any model is asked for latencies: the measures, the answer, the seam and the choice."""
