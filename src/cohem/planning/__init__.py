"""The steps from a problem to a stored plan."""
