"""Users' files and objects, read into FRF sets and time records."""
