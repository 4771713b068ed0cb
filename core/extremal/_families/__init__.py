"""The public names of each family of problems, which `extremal` exports."""
