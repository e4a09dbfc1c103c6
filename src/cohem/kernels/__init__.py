"""Compiled loops over arrays. Each module's oracle is a slow version in the tests."""
