"""Prints the tables of the book's page on performance. Run it on an otherwise idle machine."""

import argparse
import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any
from unittest import mock

import numpy as np

from benchmarks import experiments, multispin
from benchmarks.peers import PEERS
from benchmarks.tables import ONE_THREAD, header, row, timed
from benchmarks.workloads import MVE, WORKLOADS, Epidemic
from epilib.simulation.chain.lists import trajectories as lists

DISAGREEMENT = 4  # standard errors
REPEATS = 3


def time_per_run(work: Any, runs: int) -> float:
    work.run(1, ONE_THREAD)  # compiles, and builds the graph
    return timed(work.run, runs, ONE_THREAD)[0] / runs


def against_peers() -> bool:
    """Whether all simulators gave the same answer."""
    header(
        "workload", "epilib, ms per run", "peer", "peer, ms per run", "ratio", "answers differ by"
    )
    agree = True
    for work in WORKLOADS:
        ours = time_per_run(work, work.runs)
        if not isinstance(work, Epidemic) or not work.peers:
            row(work, f"{1000 * ours:,.1f}", "", "", "", "")
            continue
        reference = work.run(64, None)
        for name, runs in work.peers.items():
            try:
                seconds, answers = timed(PEERS[name](work), runs)
            except ImportError:
                row(work, f"{1000 * ours:,.1f}", name, "not installed", "", "")
                continue
            error = reference.std(ddof=1) * np.sqrt(1 / runs + 1 / reference.size)
            gap, theirs = abs(np.mean(answers) - reference.mean()) / error, seconds / runs
            agree &= bool(gap < DISAGREEMENT)
            times = f"{1000 * ours:,.1f}", name, f"{1000 * theirs:,.0f}", f"{theirs / ours:,.1f}"
            row(work, *times, f"{gap:.1f} σ")
    return agree


def against_the_general_engine() -> None:
    header("workload", "the general engine's time, against that of lists and tables")
    for work in WORKLOADS:
        if isinstance(work, Epidemic) and work.kind != "complete graph":
            runs = max(2, work.runs // 4)
            accelerated = time_per_run(work, runs)
            with mock.patch.object(lists, "job_for", return_value=None):
                row(work, f"{time_per_run(work, runs) / accelerated:.1f} ×")


def speed_up(work: Any, pool: ThreadPoolExecutor) -> float:
    """The ratio of wall times: the median of several, as a shared machine's pace keeps changing."""

    def wall_time(pool: ThreadPoolExecutor) -> float:
        return timed(work.run, work.runs, pool, clock=time.perf_counter)[0]

    return float(np.median([wall_time(ONE_THREAD) / wall_time(pool) for _ in range(REPEATS)]))


def against_size() -> None:
    header("workload", "time per run with ten times the nodes", "two threads against one")
    with ThreadPoolExecutor(2) as two_threads:
        for work in (work for work in WORKLOADS if work.runs > 1):
            larger = replace(work, nodes=10 * work.nodes)
            # Vector lanes need all their runs; elsewhere a few tell the time as well.
            runs = work.runs if "complete" in str(work) else max(2, work.runs // 4)
            growth = time_per_run(larger, runs) / time_per_run(work, runs)
            row(work, f"{growth:.1f} ×", f"{speed_up(work, two_threads):.2f} ×")


def in_new_processes() -> None:
    header("in a new process, with the compiled code cached", "seconds", "peak memory, MB")
    call = f"ep.simulate(ep.models.mve, ep.square_lattice(%d), {MVE}, initial={{'I': 1}}, times=%s)"
    seeded = (
        "ep.simulate(ep.models.sis, ep.square_lattice(%d), dict(lam=1, gamma=1), "
        "initial={'I': [0]}, times=[100], runs=10**5)"
    )
    peak = "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    for name, code in {
        "`import epilib`": "pass",
        "a first simulation, L = 32": call % (32, [10]),
        "MVE at L = 4096 until t = 10": call % (4096, [10]),
        "100,000 small outbreaks of SIS at L = 64": seeded % 64,
        "the same at L = 4096": seeded % 4096,
    }.items():
        code = f"import epilib as ep; {code}; {peak if sys.platform == 'linux' else 'print(0)'}"
        seconds, kilobytes = timed(
            subprocess.check_output, [sys.executable, "-c", code], clock=time.perf_counter
        )
        row(name, f"{seconds:.2f}", int(kilobytes) // 1000 or "")


def main() -> int:
    tables = {"peers": against_peers, "size": against_size, "start": in_new_processes}
    tables |= {"engines": against_the_general_engine, "conditioned": experiments.conditioned}
    tables |= {"multispin": multispin.speed, "correlation": multispin.correlation}
    tables |= {"experiments": experiments.speed, "precision": experiments.precision}
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("--only", choices=tables, help="print this table alone")
    only = parser.parse_args().only
    for name in ("EPILIB_CACHE", "EPILIB_SCHEDULER"):
        os.environ.pop(name, None)
    os.environ["EPILIB_PROGRESS"] = "0"
    if False in [table() for name, table in tables.items() if only in (None, name)]:
        print(f"\nA peer's answer is more than {DISAGREEMENT} standard errors from ours.")
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main())
