"""The radio model behind every snapshot planner: the network as arrays, an allocation, and its score."""
