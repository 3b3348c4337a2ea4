"""Where signals move the states, test each player's delay, and the signals that it feeds forward.

The two make up for each other to first order, so each is tested with the other one free.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from symidg.arrays import Array, nonzero, rms
from symidg.build.system import System
from symidg.derive.program import Term
from symidg.kernel.graph import Node
from symidg.run.linear import least_squares
from symidg.run.policy.delay import Delay, retried
from symidg.run.policy.fit import PolicyFit
from symidg.run.policy.trials import Trial, with_doubts
from symidg.run.uncertainty import critical_norm
from symidg.run.validate.findings import Cause


def can_test_reaction(trial: Trial, control: int) -> bool:
    """A held control shows no delay."""
    held = trial.corrector.sampling or any(trial.corrector.holds)
    return control in trial.instruments.first_stages and not held


def reaction_causes(trial: Trial, index: int, tolerance: float) -> Iterator[Cause]:
    """Of one player."""
    system = trial.points.system
    player, unfed = system.program.players[index], _unfed_signals(trial, index)
    rich = replace(trial, points=replace(trial.points, system=_feeding(system, index, unfed)))
    for model in (rich, trial) if unfed and player.delay is not None else (rich,):
        if (delay := retried(model, index)) is None:
            continue
        late = player.delay is not None and delay.seconds != player.delay
        if not (late or (unfed and model is rich)):
            continue
        fit = _fit_at(model, index, delay)
        change, name = fit.weights - trial.fit.weights, repr(player.name)
        followed = [*_followed(fit, model, index, unfed, tolerance)] if model is rich else []
        if late:
            seen = f"{name} reacts with a delay of about {delay.seconds:.2g} s."
            remedy = 'Give the player delay = "estimate".'
            yield Cause("delay", seen, remedy, change, fit.uncertainty, index)
        if followed:
            seen = f"{name} also responds to {', '.join(followed)} directly."
            remedy = f"Add terms in {', '.join(followed)} to the player's feedforward."
            yield Cause("value_basis", seen, remedy, change, fit.uncertainty, index)
        if late or followed:
            return


def _unfed_signals(trial: Trial, index: int) -> list[int]:
    """Those that vary in a way that the player's feedforward terms do not."""
    channels, player = trial.channels, trial.points.system.program.players[index]
    known = np.column_stack([channels.feedforward[:, player.fed], np.ones(len(channels.x))])
    left = channels.signals - known @ least_squares(known, channels.signals)
    return np.flatnonzero(
        rms(left, axis=0) > 1e-6 * nonzero(rms(channels.signals, axis=0))
    ).tolist()


def _feeding(system: System, index: int, signals: Sequence[int]) -> System:
    """With these signals, and then a constant, after a player's feedforward terms."""
    program, kernel = system.program, system.program.auxiliary["feedforward_rows"]
    nodes = (*(Node("input", source=("signals", at)) for at in signals), Node("const", value=1.0))
    outputs, end = [*kernel.outputs], program.players[index].fed.stop
    outputs[end:end] = range(len(kernel.nodes), len(kernel.nodes) + len(nodes))
    kernel = replace(kernel, nodes=kernel.nodes + nodes, outputs=tuple(outputs), labels=())
    players = [
        replace(
            each,
            feedforward=each.feedforward + (Term("", ""),) * len(nodes) * (at == index),
            fed=slice(
                each.fed.start + len(nodes) * (at > index),
                each.fed.stop + len(nodes) * (at >= index),
            ),
        )
        for at, each in enumerate(program.players)
    ]
    auxiliary = {**program.auxiliary, kernel.name: kernel}
    return replace(system, program=replace(program, players=tuple(players), auxiliary=auxiliary))


def _fit_at(trial: Trial, index: int, delay: Delay) -> PolicyFit:
    trial, errors = trial.with_delay(index, delay.seconds), np.zeros(len(trial.delays))
    errors[index] = delay.error
    return with_doubts(trial.fit, trial, None, errors, attenuation=False)


def _followed(
    fit: PolicyFit, rich: Trial, index: int, unfed: Sequence[int], tolerance: float
) -> Iterator[str]:
    """The names of the added signals whose weights are significant."""
    program, fed = fit.points.system.program, fit.feedforward
    if fed is None or fit.uncertainty is None:
        return
    player, sizes = program.players[index], rich.channels.signals.std(axis=0)
    efforts: Array = nonzero([fit.regressions[k].size for k in player.controls])
    for row, signal in enumerate(unfed, player.fed.stop - 1 - len(unfed)):
        scale = sizes[signal] / efforts * ~fed.open[row, player.controls]
        noise = critical_norm(fed.errors[:, row, player.controls] * scale, fit.uncertainty.freedom)
        if np.linalg.norm(fed.weights[row, player.controls] * scale) > tolerance + noise:
            yield program.signals[signal].name
