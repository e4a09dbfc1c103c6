"""Many plans at once: sweeps, and the paper's experiments."""
