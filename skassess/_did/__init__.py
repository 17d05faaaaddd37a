"""Difference-in-differences with few treated units."""
