"""The exception for a user's mistake, as opposed to a fault of ours."""


class InputError(ValueError):
    """Something that the user gave is wrong. The message names the cause and the fix."""


class ShapeError(InputError):
    """An answer has the wrong form. It is a fault in the program, so it is never skipped."""
