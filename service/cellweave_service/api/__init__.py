"""The HTTP API. It never solves, and loads no numerical library."""
