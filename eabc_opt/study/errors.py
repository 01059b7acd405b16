"""The error of everything that has to do with a study."""

from eabc_opt.support.errors import InputError


class StudyError(InputError):
    """A study file cannot be read, written or resumed. The file is left as it was."""


def without_locks(study: object) -> StudyError:
    return StudyError(
        f"Cannot use the study {study}: its disk has no file locks, as some network file systems "
        "have none. The study is untouched. Keep it on another disk, such as a local one."
    )
