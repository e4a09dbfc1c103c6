"""Fully stated horizons: scenario files, their columnar form, and the synthetic fleet."""
