"""Speeds, each as a ratio to something that is timed in the same run."""
