"""A stage behind a socket: the service, its messages and its client."""
