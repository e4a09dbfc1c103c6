"""Charging that may be paused and slowed, whether or not the departure is known."""
