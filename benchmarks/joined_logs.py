"""Reading a log that is joined from two CSV files, against the same samples in one file.

Run it as `python benchmarks/joined_logs.py`. Each read has a process of its own.
"""

import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from timing import table

ROUNDS = 3
#: By case, the files to read.
CASES = {
    "One file": ["all"],
    "Two files, one rate": ["states", "controls"],
    "Two files, clocks apart": ["states", "late"],
    "Two files, controls at half the rate": ["states", "slow"],
}


def write_logs(folder, rows):
    import pyarrow as pa
    from pyarrow import csv

    size = 10**5
    for start in range(0, rows, size):
        t = np.arange(start, start + size) / 1000
        p, v, force = np.sin(t), np.cos(t), np.sin(3 * t)
        logs = {
            "all": {"t": t, "p": p, "v": v, "F": force},
            "states": {"t": t, "p": p, "v": v},
            "controls": {"t": t, "F": force},
            "late": {"t": (t + 0.0004).round(4), "F": force},
            "slow": {"t": t[::2], "F": force[::2]},
        }
        for name, columns in logs.items():
            with Path(folder, f"{name}.csv").open("ab") as file:
                csv.write_csv(pa.table(columns), file, csv.WriteOptions(include_header=not start))


def read(*paths):
    """Prints the CPU time of one pass, and the peak memory."""
    import symidg

    player = symidg.Player("driver", ["F"], [[0], [1]])
    game = symidg.Game("cart", ["p", "v"], ["v", 0], [player])
    (part,) = symidg.load_logs(game, list(paths), join=len(paths) > 1).parts()
    next(part.pieces())  # loads Arrow
    start = time.process_time()
    samples = sum(len(piece.x) for piece in part.pieces())
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(time.process_time() - start, peak, samples)


def main():
    cells = {case: [] for case in CASES}
    for rows in (10**6, 10**7):
        with tempfile.TemporaryDirectory() as folder:
            subprocess.run([sys.executable, __file__, "write", folder, str(rows)], check=True)
            best = dict.fromkeys(CASES, (np.inf,))
            for _ in range(ROUNDS):  # in turns, so that all meet the same load
                for case, names in CASES.items():
                    paths = [Path(folder, f"{name}.csv") for name in names]
                    printed = subprocess.check_output([sys.executable, __file__, "read", *paths])
                    best[case] = min(best[case], tuple(map(float, printed.split())))
        for case, (seconds, peak, samples) in best.items():
            cells[case].append(f"{peak:.0f}")
            if rows == 10**7:
                ratio = seconds / best["One file"][0]
                cells[case] += [f"{samples:.0f}", f"{seconds:.2f}", f"{ratio:.2f}"]
    header = ["CSV", "Peak at 10⁶ rows (MB)", "At 10⁷ (MB)", "Samples", "CPU time (s)", "Ratio"]
    table("Joined logs", header, [[case, *row] for case, row in cells.items()])


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["write", folder, rows]:
            write_logs(folder, int(rows))
        case ["read", *paths]:
            read(*paths)
        case _:
            main()
