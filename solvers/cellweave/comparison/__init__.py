"""Delay against load for several planners on one snapshot. docs/comparison.md describes the method."""
