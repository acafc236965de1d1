"""The one error that a user can mend."""


class InputError(ValueError):
    """Bad input or usage. The message names the file, place and cause; the command exits 2."""
