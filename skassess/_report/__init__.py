"""Text, tables, plots and pages made from results."""
