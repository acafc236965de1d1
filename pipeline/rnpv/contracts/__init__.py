"""What a loan owes and when: rates, schedules and discount curves."""
