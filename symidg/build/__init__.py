"""Build: compile, cache and load."""
