"""The processes of `cellweave serve`, and what they need from the host: a port, a directory, a log."""
