"""Shift-share designs: shares, shocks, and the sums that bring a regression to shock level."""
