"""The simulated plant behind a port, speaking the wire protocol."""
