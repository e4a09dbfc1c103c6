"""Prefect tasks: names, retries and artifacts around the library's steps."""
