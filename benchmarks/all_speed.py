"""The tables of docs/performance.md, from one machine and one version of the source.

    python benchmarks/all_speed.py [PART...]

It needs Linux and two quiet cores. Each measurement of the long parts is kept, so the same command
goes on where it was stopped. The tables are also written to tables.md among the results. Results
of another source or processor are refused.
"""

import os
import subprocess
import sys
import time
from pathlib import Path

from one_run import OURS, PEERS, origin, use_two_cores

PARTS = {
    "simulation": ["simulation_speed.py"],
    "avx2": ["simulation_speed.py"],
    "ceiling": ["ceiling.py"],
    "objective": ["objective_speed.py"],
    "fits": ["default_fits.py"],
    "race": ["time_to_target.py", "--plot", OURS / "time-to-target.png"],
    "large": ["large_fits.py"],
    "robustness": ["robustness.py"],
    "seeds": ["seed_problems.py"],
    "population": ["population.py"],
    "cores": ["cores.py"],
}


def run(part):
    """Whether it went well. Its output is shown as it comes, and kept."""
    script, *arguments = PARTS[part]
    command = [sys.executable, Path(__file__).with_name(script), *arguments]
    environment = os.environ | ({"KINETUNE_AVX512": "0"} if part == "avx2" else {})
    lines, started = [f"\n## {part}: {script}\n\n"], time.monotonic()
    print(lines[0], end="", flush=True)
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=environment) as process:
        for line in process.stdout:
            print(line, end="", flush=True)
            lines.append(line)
    lines += ["\nThis part FAILED, so its table is not whole.\n"] * bool(process.returncode)
    (OURS / f"{part}.md").write_text("".join(lines), encoding="utf-8")
    print(f"{part}: {(time.monotonic() - started) / 60:.1f} minutes", file=sys.stderr)
    return not process.returncode


def main(parts):
    if not set(parts) <= set(PARTS):
        raise SystemExit(f"{__doc__}\nThe parts are {', '.join(PARTS)}.")
    facts = origin(OURS) | origin(PEERS) | {"cores": use_two_cores()}
    heading = "; ".join(f"{name}: {value}" for name, value in facts.items()) + "\n"
    print(heading, end="")
    failed = [part for part in parts or PARTS if not run(part)]
    tables = (path for part in PARTS if (path := OURS / f"{part}.md").exists())
    text = "".join([heading, *(path.read_text(encoding="utf-8") for path in tables)])
    (OURS / "tables.md").write_text(text, encoding="utf-8")
    if failed:
        raise SystemExit(f"failed: {', '.join(failed)}")


if __name__ == "__main__":
    main(sys.argv[1:])
