"""Keeping a network calm: which users may move, and which plans go out. Nothing here reads a store or a clock."""
