"""Identify seven people who steer a cursor with a slider, and predict their unseen trials.

Usage: python examples/people.py CLONE [picture.png]

CLONE is a clone of https://github.com/EmDash00/CPHS2017, which holds the data of Yamagami, Howell,
Roth and Burden, "Contributions of feedforward and feedback control in a manual trajectory-tracking
task" (2019).
"""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

import symidg

PEOPLE = ("dp", "ef", "gy", "iz", "ly", "wv", "zu")
HERE, RATE = Path(__file__).parent, 60
DISTURBANCE, BOTH = "*_fo_r-zer*[+-]1.csv", "*_fo_r-sos*d-sos*[+-]1.csv"


def read(path):
    """One file has passed through a spreadsheet, which rounded its times; so rows are counted."""
    lines = [line for line in path.read_text().splitlines() if line[:1] not in '#"']
    ref, inp, dis, y = np.loadtxt(lines, delimiter=",", usecols=range(2, 6)).T
    return {"time": np.arange(len(y)) / RATE, "ref": ref, "inp": inp, "dis": dis, "y": y}


def trials(clone, person, pattern):
    folder = Path(clone, "analysis", "CPHS_Upload", "data", person)
    if not (paths := sorted(folder.glob(pattern))):
        sys.exit(f"There are no trials in {folder}.\n\n{__doc__}")
    return [read(path) for path in paths]


def study(game, clone, pattern, people=PEOPLE):
    """For each person, the result of the even trials and its score on the odd ones."""
    model, found = game.compile(), {}
    for person in people:
        runs = trials(clone, person, pattern)
        result = symidg.identify(model, symidg.load_logs(game, runs[::2]))
        found[person] = result, symidg.score(result, model, symidg.load_logs(game, runs[1::2]))
    return found


def without_the_control(game):
    data = replace(game.data, unrecorded=["inp"])
    return symidg.Game(
        game.name, game.states, game.drift, game.players, signals=game.signals, data=data
    )


def show(title, found):
    print(f"\n{title}\nperson  status           Q   delay      R2  closed loop")
    rows = []
    for person, (result, score) in found.items():
        player = result.players[0]
        rows.append(
            [player.state_weights[0], player.delay, score.controls["inp"], score.states["y"]]
        )
        print(f"{person:7} {player.status:12}", *(f"{value:6.2f} " for value in rows[-1]))
    print(f"{'median':20}", *(f"{value:6.2f} " for value in np.median(rows, axis=0)))


def main(clone=None, picture=None):
    if clone is None:
        sys.exit(__doc__)
    game, tracking = (
        symidg.load_game(HERE / name) for name in ("people.toml", "people_tracking.toml")
    )
    found = study(game, clone, DISTURBANCE)
    show("A disturbance", found)
    show(
        "The same, with the slider's position withheld",
        study(without_the_control(game), clone, DISTURBANCE),
    )
    show("A disturbance and a reference", study(tracking, clone, BOTH))
    if picture:
        unseen = symidg.load_logs(game, trials(clone, "ef", DISTURBANCE)[1])
        symidg.plot(found["ef"][0], game.compile(), unseen).savefig(picture, dpi=110)


if __name__ == "__main__":
    main(*sys.argv[1:3])
