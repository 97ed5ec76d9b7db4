"""From what APs report to what planners take. Pure: no store and no HTTP."""
