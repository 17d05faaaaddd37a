"""Where the estimators meet Stata and R."""
