"""Files to table to checked arrays."""
