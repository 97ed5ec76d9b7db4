"""The operator's console: a page of static files that uses the HTTP API like any other client."""
