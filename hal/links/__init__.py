"""Devices outside this process: the wire protocol, its serial and UDP links, and vendor libraries."""
