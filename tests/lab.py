"""The games and conditions of benchmarks/laboratory.py."""

import sys
from functools import cache, partial

import numpy as np
from support import ROOT

import symidg

sys.path.append(str(ROOT / "benchmarks"))
import conditions
import laboratory
import plants

CONDITIONS = conditions.CONDITIONS
GAMES = {plant.name: plant for plant in plants.DEVELOPED_ON}


@cache
def model_of(game):
    return GAMES[game].declare().compile()


def trials(name, game, seeds, estimate=None):
    estimate = estimate or partial(symidg.identify, verify=False)
    return laboratory.trials(GAMES[game], CONDITIONS[name], seeds, 100, estimate)


def recording(name, game="spring", seed=100):
    return next(CONDITIONS[name].recordings(GAMES[game], 1, seed))


def clean_runs(game="spring", runs=6, seed=100, **play):
    """States and controls (runs, rows, channels), without noise."""
    return conditions.play(**play)(GAMES[game], np.random.default_rng(seed), runs)


def logged(x, u, noise=0.01, seed=0, t=conditions.TIME):
    x, u = conditions.sensors(None, x, u, np.random.default_rng(seed), noise)
    return symidg.Demonstrations(x, u, t)


def identified(data, game="spring", **options):
    return symidg.identify(model_of(game), data, **{"verify": False} | options)
