"""Rejection probabilities of t-tests under normal errors, without draws."""
