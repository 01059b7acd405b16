"""``python -m eabc_opt`` is the ``eabc`` command."""

from eabc_opt.cli import main

if __name__ == "__main__":
    main()
