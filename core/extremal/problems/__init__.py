"""A folder for each family of problems: its data, its result, and the evidence for one."""
