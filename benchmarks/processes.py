"""What needs a new process each time: compiling, and the command line on long logs."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv
from games import CASES, paper
from timing import table

HERE = Path(__file__).parent
COMPILE = """
import sys, time, games
game = games.CASES[sys.argv[1]]().game
start = time.perf_counter()
game.compile()
print(time.perf_counter() - start)
"""
MEASURE = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, check=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024)
"""


def python(*arguments, **environment):
    """The number that a script prints."""
    path = os.pathsep.join(map(str, (HERE, HERE.parent)))
    settings = os.environ | {"PYTHONPATH": path} | environment
    return float(subprocess.check_output([sys.executable, "-c", *arguments], env=settings))


def compiling():
    rows = []
    for name, make in CASES.items():
        with tempfile.TemporaryDirectory() as folder:
            log, counting = Path(folder, "calls"), Path(folder, "cc")
            counting.write_text(f'#!/bin/sh\necho >> "{log}"\nexec cc "$@"\n')
            counting.chmod(0o755)
            cells = []
            for _ in ("cold", "cached"):
                log.write_text("")
                seconds = python(COMPILE, name, SYMIDG_CACHE_DIR=folder, CC=str(counting))
                cells += [f"{seconds:.2f}", len(log.read_text())]
        rows.append([make().title, *cells])
    table(
        "Compiling (s)", ["Game", "Empty cache", "Compiler calls", "Cached", "Compiler calls"], rows
    )


def write_log(path, count, noise):
    case, rng = paper(), np.random.default_rng(0)
    runs = case.equilibrium(case.game.compile()).simulate(case.states(50), np.arange(2000) * 1e-3)
    t, values = np.concatenate(runs.t), np.hstack([np.vstack(runs.x), np.vstack(runs.u)])
    schema = pa.schema(dict.fromkeys(["t", "x1", "x2", "u1", "u2"], pa.float64()))
    with pyarrow.csv.CSVWriter(path, schema) as writer:
        for _ in range(count // len(t)):
            noisy = values + noise * rng.standard_normal(values.shape)
            writer.write(pa.table([t, *noisy.T], schema=schema))


def long_logs():
    rows = []
    for noise in (0, 0.01):
        cells = []
        for count in (10**6, 10**7):
            with tempfile.TemporaryDirectory() as folder:
                log = str(Path(folder, "log.csv"))
                write_log(log, count, noise)
                game = str(HERE.parent / "examples" / "paper.toml")
                start = time.perf_counter()
                peak = python(MEASURE, sys.executable, "-m", "symidg", "identify", game, log)
                cells += [f"{time.perf_counter() - start:.1f}", f"{peak:.0f}"]
        rows.append(["Noisy" if noise else "Clean", *cells])
    table("Long logs", ["CSV", "10⁶ rows (s)", "Peak (MB)", "10⁷ rows (s)", "Peak (MB)"], rows)
