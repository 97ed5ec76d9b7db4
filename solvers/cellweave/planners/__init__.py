"""One folder or module for each planner. `cellweave.registry` lists them."""
