"""The Cellweave controller: API, store, jobs, metrics and command line."""
