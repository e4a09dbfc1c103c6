"""Batteries, heaters and solar: devices whose power is free within limits on a level."""
