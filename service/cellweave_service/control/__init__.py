"""What operators see of a network's plans, and do about them."""
