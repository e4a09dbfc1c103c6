"""From requests to start commands: replay, export and live dispatch."""
