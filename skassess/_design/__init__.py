"""What does not depend on the outcome: rows, formula, absorbed effects and projection."""
