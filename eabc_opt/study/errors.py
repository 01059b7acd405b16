"""The error of everything that has to do with a study."""

from eabc_opt.support.errors import InputError


class StudyError(InputError):
    """A study file cannot be read, written or resumed. The file is left as it was."""
