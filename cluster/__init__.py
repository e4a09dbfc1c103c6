"""Dask: start or join a cluster, place shards on it, fan out and reduce."""
