"""Coordinated home energy management."""
