"""Many plans side by side: sweeps, and the experiments of the paper."""
