"""The cost of a controller and its gradient, compiled and vectorised over frequency lines."""
