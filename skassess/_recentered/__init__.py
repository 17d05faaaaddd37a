"""Instruments built from exogenous shocks and non-random exposure."""
