"""Seeded combinations of features, each judged by an oracle that stands outside the product.

The oracle is the objective itself: it notes each call, and can evaluate any answer again. The tests run a share of the
seeds. For more, give a range:

    python tests/combinations.py 0 3000
"""

import contextlib
import io
import logging
import sys
import time
import traceback

from drawn.cases import draw
from drawn.oracle import check

if __name__ == "__main__":
    logging.getLogger("islandopt").setLevel(logging.ERROR)
    failed = 0
    for seed in range(*map(int, sys.argv[1:])):
        try:
            started = time.monotonic()
            with contextlib.redirect_stderr(io.StringIO()):
                check(draw(seed))
            if time.monotonic() - started > 10:
                print(f"{time.monotonic() - started:.0f} s: {draw(seed)}", flush=True)
        except Exception:
            failed += 1
            print(draw(seed), traceback.format_exc(limit=-2), sep="\n", flush=True)
        print(f"seed {seed} is done", end="\r", flush=True)
    sys.exit(f"{failed} failed" if failed else 0)
