"""Which column holds which field: the built-in layouts and a user's own mappings."""
