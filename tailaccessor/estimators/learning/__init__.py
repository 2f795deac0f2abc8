"""All that is learned across rows: a pooled shape, and borrowed tails."""
