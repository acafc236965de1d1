"""What every package shares: array types, calendar months, roots, phrases and checked records."""
