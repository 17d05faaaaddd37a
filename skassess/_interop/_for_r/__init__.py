"""Fits and tests as the numbers that the R scripts take. Codes and positions start at 1."""
