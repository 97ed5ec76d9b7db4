"""Prometheus metrics. Totals live in the store, so any API process reports the work of every worker."""
