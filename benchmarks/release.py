"""Fixed costs and the learner's step, beside the first release. It needs the git history."""

import json
import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from games import CASES, two_link_arm
from timing import race, table

import symidg
from symidg.present import paper_example

RELEASE = "6c0f148"
HERE = Path(__file__).resolve().parent


def measure():
    calls, scales = {}, {}
    for make in CASES.values():
        case = make()
        model, x = case.game.compile(), case.states(16_000)
        data = symidg.Demonstrations(x, np.ascontiguousarray(case.equilibrium(model).policy(x)))
        name = f"{case.title}, 16,000 exact samples (ms)"
        calls[name], scales[name] = partial(symidg.identify, model, data, verify=False), 1e3
        if make is two_link_arm:
            game = case.game
            model = symidg.Game(game.name, game.states, game.drift, game.players).compile()
            name = "the same, with the domain taken from the data (ms)"
            calls[name], scales[name] = partial(symidg.identify, model, data, verify=False), 1e3
    model = paper_example.declare().compile()
    runs = paper_example.record(model)
    samples = [*zip(np.vstack(runs.x), np.vstack(runs.u), strict=True)]

    def steps():
        step = symidg.Learner(model).step
        for x, u in samples:
            step(x, u, 1e-3)

    name = "paper, the learner's step (µs)"
    calls[name], scales[name] = steps, 1e6 / len(samples)
    print(json.dumps({name: best * scales[name] for name, best in race(calls, 4).items()}))


def main():
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", RELEASE], cwd=HERE.parent)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        found = {folder: [], str(HERE.parent): []}
        for _ in range(3):
            for path, runs in found.items():
                settings = os.environ | {"PYTHONPATH": path}
                runs.append(
                    json.loads(subprocess.check_output([sys.executable, __file__], env=settings))
                )
    rows = []
    for name in found[folder][0]:
        before, now = (min(run[name] for run in runs) for runs in found.values())
        rows.append([name, f"{before:.3g}", f"{now:.3g}", f"{now / before:.2f}"])
    table(f"Beside commit {RELEASE}", ["Work", "Then", "Now", "Ratio"], rows)


if __name__ == "__main__":
    measure()
