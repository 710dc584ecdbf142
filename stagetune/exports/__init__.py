"""A controller in the forms that drives and other tools take."""
