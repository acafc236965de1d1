from loan_fixtures import read_tape, small_book  # noqa: F401
