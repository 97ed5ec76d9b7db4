"""Planning jobs: the queue, the workers, and the solver process that each worker drives."""
