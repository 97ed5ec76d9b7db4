"""Looking at finished plans."""
