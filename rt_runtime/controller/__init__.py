"""The one controller description that the tuner optimises, the file stores and the loop executes."""
