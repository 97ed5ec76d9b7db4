"""Getting each AP its part of the plan in force, and following what it does with it."""
