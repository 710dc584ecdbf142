"""From signals to frequency responses: estimators, campaigns and commissioning."""
