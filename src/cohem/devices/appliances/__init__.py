"""Appliances that run a fixed profile once they are started: the devices of the paper."""
