"""From the records that plugins announce to the parts that serve in one run."""
