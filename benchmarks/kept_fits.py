"""Fits of a run file over many seeds. Their summaries are kept, so a second call goes on from the first."""

import argparse
import hashlib
import json
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import pmsossm
from pmsossm.parallel.world import world

Summary = dict[str, Any]


def parse_arguments(description: str, seeds: int) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("runs", type=Path, nargs="+", help="run files")
    parser.add_argument("--seeds", type=int, default=seeds, help="how many")
    parser.add_argument("--first", type=int, default=1, help="the first seed")
    parser.add_argument("--set", action="append", default=[], dest="overrides", metavar="KEY=VALUE")
    parser.add_argument(
        "--keep", type=Path, default=Path("benchmarks/results"), help="empty it to start afresh"
    )
    return parser.parse_args()


def fits(
    run: Path, arguments: argparse.Namespace, more: Callable[[pmsossm.Result], Summary] = lambda _: {}
) -> Iterator[tuple[int, Summary]]:
    """Each seed and its summary, with the root's `core_seconds` and what `more` measures."""
    digest = hashlib.sha256(repr((run.read_text(), arguments.overrides)).encode()).hexdigest()[:8]
    arguments.keep.mkdir(parents=True, exist_ok=True)
    ranks = world()
    for seed in range(arguments.first, arguments.first + arguments.seeds):
        kept = arguments.keep / f"{run.stem}-{digest}-{seed}.json"
        if not ranks.broadcast(kept.exists()):
            overrides, began = [*arguments.overrides, f"seed={seed}"], time.process_time()
            result = pmsossm.fit(run, kept.with_suffix(".h5"), overrides=overrides, resume=True)
            if ranks.is_root:
                spent = {"core_seconds": time.process_time() - began}
                kept.write_text(json.dumps(result.summary() | spent | more(result)))
        yield seed, ranks.on_root(lambda kept=kept: json.loads(kept.read_text()))
