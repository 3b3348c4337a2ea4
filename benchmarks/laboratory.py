"""How often a result is right, and says so truly, on data as laboratories record them.

Run as ``python benchmarks/laboratory.py``; ``--help`` lists the options. A result is *wrong* if it
is ok, and a weight is off by more than 10% and by more than twice its interval's half-width.
"""

import argparse
from collections import Counter
from dataclasses import dataclass

import numpy as np
from conditions import CONDITIONS
from plants import DEVELOPED_ON, HELD_OUT

import symidg

#: These findings leave a status ok, and say why its weights may be off.
EXCUSES = {"sampling", "dynamics", "untested"}


@dataclass(frozen=True)
class Trial:
    """One result beside the truth. The arrays have an entry for each weight that is estimated."""

    result: symidg.Result
    errors: np.ndarray
    covered: np.ndarray
    far_out: np.ndarray

    @classmethod
    def of(cls, result, truths):
        rows = []
        for player, truth in zip(result.players, truths, strict=False):
            truth = truth[-len(player.state_weights) - len(player.control_weights) :]
            estimated = np.flatnonzero(truth)[1:]  # the first own control weight is the scale
            low, high = player.intervals[estimated].T
            found, truth = player.cost.weights[estimated], truth[estimated]
            reach = np.nan_to_num(np.where(found < truth, high - found, found - low))
            miss = abs(found - truth)
            rows.append([found / truth - 1, miss <= reach, miss > 2 * reach])
        return cls(result, *(np.concatenate(column) for column in zip(*rows, strict=True)))

    @property
    def findings(self):
        return {code for player in self.result.players for code in player.findings}

    @property
    def status(self):
        return min((player.status for player in self.result.players), key=lambda s: s == "ok")

    @property
    def wrong(self):
        return self.result.ok and bool((self.far_out & (abs(self.errors) > 0.1)).any())

    def unexcused(self, condition):
        """Wrong, without the finding that says why."""
        return self.wrong and not self.findings & EXCUSES & set(condition.outcome.split())

    def right(self, condition):
        if condition.never in self.findings:
            return False
        if "accurate" in condition.outcome and self.result.ok:
            return abs(self.errors).max() < condition.within
        if condition.outcome == "covered":
            return self.result.ok and not self.wrong
        return bool({*self.findings, self.status} & set(condition.outcome.split()))


def learn(model, data):
    learner = symidg.Learner(model)
    learner.replay(data)
    return learner.result()


def trials(plant, condition, seeds, first_seed=0, estimate=symidg.identify, backend=None):
    game = condition.declare(plant)
    model = game.compile(backend)
    # Against a worst-case disturbance no admissible cost is true.
    same = len(game.controls) == len(plant.owners) and game.name == plant.name
    truths = plant.truth() if same else plant.against_nature()[0].truth()
    recordings = condition.recordings(plant, seeds, first_seed)
    return [Trial.of(estimate(model, data), truths) for data in recordings]


def row(condition, found):
    statuses = Counter(trial.status for trial in found)
    findings = Counter(code for trial in found for code in trial.findings)
    cells = [
        f"{np.mean([trial.right(condition) for trial in found]):5.0%}",
        "/".join(f"{statuses[each]:2d}" for each in ("ok", "underexcited", "misfit")),
        f"{np.mean([trial.unexcused(condition) for trial in found]):5.0%}",
        f"{np.median([abs(trial.errors).max() for trial in found]):7.1%}",
        f"{np.mean(hits):8.0%}" if (hits := coverage(condition, found)) else " " * 8,
        ", ".join(f"{code} {count}" for code, count in findings.most_common()),
    ]
    return "  ".join(cells)


def coverage(condition, found):
    """Whether each interval covers, where the declared game is the true one."""
    if not condition.outcome.startswith(("accurate", "covered")):
        return []
    return [hit for trial in found if trial.result.ok for hit in trial.covered]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*", help="only the conditions that hold one of these")
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--held-out", action="store_true", help="the games not developed on")
    parser.add_argument("--game", help="only the game of this name")
    parser.add_argument("--learner", action="store_true", help="the learner, not identify")
    given = parser.parse_args()
    estimate = learn if given.learner else symidg.identify
    print(f"{'':41}right  ok/un/mi  wrong    error  coverage  findings")
    right, unexcused, hits = [], [], []
    for name, condition in CONDITIONS.items():
        for plant in HELD_OUT if given.held_out else DEVELOPED_ON:
            named = not given.words or any(word in name for word in given.words)
            if named and condition.suits(plant) and given.game in (None, plant.name):
                found = trials(plant, condition, given.seeds, given.first_seed, estimate)
                print(f"{name:26} {plant.name:13} {row(condition, found)}", flush=True)
                right += [trial.right(condition) for trial in found]
                unexcused += [trial.unexcused(condition) for trial in found if trial.result.ok]
                hits += coverage(condition, found)
    print(f"\nRight outcomes: {np.mean(right):.1%} of {len(right)}")
    print(
        f"Results that are ok, and wrong without a finding that says why: {sum(unexcused)}", end=""
    )
    print(f" of {len(unexcused)}\nIntervals that cover: {sum(hits)} of {len(hits)}")


if __name__ == "__main__":
    main()
