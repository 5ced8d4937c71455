"""Antenna patterns and the main-lobe model."""
