"""Hold many seeded mixes of every feature to the promises. The tests run the first few.

python benchmarks/combinations.py [--first 0] [--count 1000]
"""

import argparse
import sys
import tempfile
import traceback
import warnings
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent.parent))

from tests.combinations.mixes import drawn
from tests.combinations.trial import try_mix


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("seeds", type=int, nargs="*", help="only these, with their tracebacks")
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--count", type=int, default=1000)
    given = parser.parse_args()
    seeds, broken = given.seeds or range(given.first, given.first + given.count), []
    warnings.filterwarnings("error", category=RuntimeWarning, module="eabc_opt")
    for seed in seeds:
        with tempfile.TemporaryDirectory() as folder:
            try:
                try_mix(drawn(seed), Path(folder))
            except KeyboardInterrupt:
                raise
            except BaseException as error:  # pytest's failures are no Exceptions
                broken.append(seed)
                cause = traceback.format_exc(-6) if given.seeds else repr(error)[:200]
                print(f"{drawn(seed)}\n    {cause}", flush=True)
    print(f"{len(broken)} of {len(seeds)} mixes break a promise: {broken}")
    sys.exit(bool(broken))


if __name__ == "__main__":
    main()
