"""Everything offline: FRF data, stability, the search and identification."""
