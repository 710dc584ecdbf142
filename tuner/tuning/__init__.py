"""From an FRF set and a specification to a checked controller."""
