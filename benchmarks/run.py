"""Run the benchmarks, or the named ones, and print their tables.

Each runs in a process of its own. All libraries are held to one thread, and except where a
benchmark is about threads or the compiler, the process is pinned to one core.
"""

import argparse
import os
import subprocess
import sys
from importlib.metadata import distributions
from pathlib import Path

#: The call, and whether it may use more than one core.
BENCHMARKS = {
    "rows": ("import rows; rows.main(*sys.argv[1:])", False),
    "noisy": ("import identification; identification.noisy()", False),
    "identify": ("import identification; identification.main()", False),
    "threads": ("import identification; identification.threads()", True),
    "compile": ("import processes; processes.compiling()", True),
    "size": ("import sizes; sizes.main()", True),
    "release": ("import release; release.main()", False),
    "compilers": ("import compilers; compilers.main()", False),
    "logs": ("import processes; processes.long_logs()", False),
    "join": ("import joined_logs; joined_logs.main()", False),
    "learner": ("import learner; learner.main()", False),
}
ONE_THREAD = dict.fromkeys(["OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "NUMBA_NUM_THREADS"], "1")
PIN = "import os; os.sched_setaffinity(0, {max(os.sched_getaffinity(0))}); "

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(BENCHMARKS))
    parser.add_argument("--chart", metavar="FILE", help="save a chart of the rows benchmark")
    options = parser.parse_args()
    if unknown := set(options.names) - set(BENCHMARKS):
        parser.error(f"unknown benchmark {unknown.pop()!r}; choose from {', '.join(BENCHMARKS)}")
    packages = ("numpy", "sympy", "numba", "symengine", "jax", "casadi", "ziglang")
    found = [each for name in packages for each in distributions(name=name)]
    print(", ".join(f"{each.name} {each.version}" for each in found), flush=True)
    here = Path(__file__).resolve().parent
    path = {"PYTHONPATH": os.pathsep.join(map(str, (here, here.parent)))}
    for name in options.names or BENCHMARKS:
        call, spread = BENCHMARKS[name]
        script = f"{'' if spread else PIN}import sys; {call}"
        command = [sys.executable, "-c", script, *filter(None, [options.chart])]
        subprocess.run(command, env=os.environ | ONE_THREAD | path, check=True)
