"""The report: one page on data, controllers and runs."""
