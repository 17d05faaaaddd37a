"""Nearest-neighbour matching: the search, the design and its variance."""
