"""Readers of the files that users download: prices, sessions, traces and meters."""
