"""From what APs report to what planners take.

`intake` checks a report, the Lua in `scripts` folds it into the store's running averages, and `assemble` makes a
snapshot of those. Nothing here opens a connection.
"""
