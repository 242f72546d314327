"""What the scripts of `all_speed.py` share: results of one machine and one source, and tables."""

import hashlib
import json
import multiprocessing
import os
import subprocess
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from importlib.metadata import version
from pathlib import Path

from published import RESULTS, remembered
from threadpoolctl import threadpool_limits

import kinetune
from kinetune.engine.generate.ir.host import lane_width

# What the peers measure alone outlasts a change of Kinetune.
OURS, PEERS = RESULTS / "speed" / "kinetune", RESULTS / "speed" / "peers"
if os.environ.get("KINETUNE_AVX512") == "0":
    OURS /= "avx2"
CORES = 2
_PACKAGE = Path(kinetune.__file__).parent


def _processor():
    pairs = [line.partition(":") for line in Path("/proc/cpuinfo").read_text().splitlines()]
    facts = {name.strip(): value.strip() for name, _, value in pairs}
    names = ("model name", "cpu family", "model", "CPU part")
    return ", ".join(f"{name} {facts[name]}" for name in names if name in facts)


def _source():
    """A digest, since a commit's name misses local edits, and changes with the docs."""
    texts = (path.read_bytes() for path in sorted(_PACKAGE.rglob("*.py")))
    return hashlib.sha256(b"".join(texts)).hexdigest()[:12]


def _commit():
    command = ["git", "-C", _PACKAGE, "describe", "--always", "--dirty"]
    return subprocess.run(command, capture_output=True, text=True).stdout.strip() or "unknown"


@cache
def origin(folder):
    """Where the results in the folder are from. Ends the script if that is not here."""
    here = {"processor": _processor()}
    if folder == OURS:
        here |= {"source": _source(), "lanes": lane_width()}
    else:
        here |= {name: version(name) for name in ("amici", "pypesto", "fides", "pyscat")}
    noted = {"commit": _commit()} if folder == OURS else {}
    there = remembered(folder / "origin.json", lambda: here | noted)
    if any(there.get(name) != value for name, value in here.items()):
        raise SystemExit(
            f"{folder} has results of {json.dumps(there)}, and this is {json.dumps(here | noted)}. "
            "Remove that folder, or set KINETUNE_RESULTS to another."
        )
    return there


def kept(folder, key, measure):
    origin(folder)
    return remembered(folder / f"{key}.json", measure)


def use_two_cores():
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:CORES])
    return len(os.sched_getaffinity(0))


def on_one_core_each(function, items):
    """The results for the items, worked out two at a time."""
    context = multiprocessing.get_context("spawn")
    cores, free = sorted(os.sched_getaffinity(0))[:CORES], context.Queue()
    for core in cores:
        free.put(core)
    with ProcessPoolExecutor(len(cores), context, _take_core, (free,)) as pool:
        # Not `map`, with which one failure would cancel the rest.
        return [each.result() for each in [pool.submit(function, item) for item in items]]


def _take_core(free):
    os.sched_setaffinity(0, [free.get()])
    threadpool_limits(1)


def print_row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def print_headings(*headings):
    print_row(*headings)
    print_row(*["---"] * len(headings))


def figure(x):
    """With three digits, and no exponent."""
    return f"{x:,.0f}" if abs(x) >= 100 else f"{round(x, 6) + 0.0:.3g}"
