"""What every package shares: array types, months, phrases, warnings and checked records."""
