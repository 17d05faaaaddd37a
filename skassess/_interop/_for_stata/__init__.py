"""The parts of an export to Stata: its variables, its commands and its batch run."""
