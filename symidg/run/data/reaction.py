"""What the players saw when they chose their controls: the signals, and how long before."""

from dataclasses import replace

import numpy as np

from symidg.arrays import Array, Flags, beside, rows_at
from symidg.build.system import System
from symidg.derive.program import Program
from symidg.errors import InputError
from symidg.kernel.evaluate import evaluate
from symidg.run.data.channels import Channels

#: In seconds: the means of a signal from which its effect on the states is predicted.
_PAST, _FUTURE = 0.025 * 2.0 ** np.arange(9), 0.125 * 2.0 ** np.arange(4)


def check_timed(program: Program, channels: Channels) -> None:
    needs = {
        "A delay, or ahead(...),": program.timed,
        "An unrecorded control": program.unrecorded,
        "Estimating parameters": program.estimate,
    }
    for what, declared in needs.items():
        if declared and channels.t is None:
            raise InputError(
                f"{what} needs the samples' times. Pass t, or name the time column in the game's "
                "[data] section."
            )


def check_reach(program: Program, channels: Channels) -> None:
    """A delay or a look ahead must lie within some run."""
    spans = [each.delay or 0 for each in program.players] + [at for _, at in program.previews]
    if channels.t is None or not program.timed:
        return
    longest = (channels.t[channels.last] - channels.t[channels.first]).max(initial=0)
    if max(spans) > longest:
        raise InputError(
            f"A delay or look ahead of {max(spans):g} s is too long for these data, which are read "
            f"in stretches of up to {longest:.3g} s. Give it in seconds, and check the unit of "
            "time."
        )


def as_seen(
    system: System, channels: Channels, delays: Array, held: Flags | bool = False
) -> Channels:
    """Each row gets the controls that it led to, and its feedforward terms.

    ``delays`` has the seconds for each player. A ``held`` control is not interpolated.
    """
    if not system.program.reacts:
        return channels
    terms, known = feedforward_terms(system, channels)
    u, usable = channels.u.copy(), channels.usable.copy()
    held = np.broadcast_to(held, u.shape[1:])
    for player, delay in zip(system.program.players, delays, strict=True):
        own = player.controls
        if delay:
            place, within = channels.place_after(delay)
            nearest = place.round().astype(np.intp)
            u[:, own] = np.where(held[own], u[nearest][:, own], channels.at(u[:, own], place))
            # Where a player starts to act there may be a jump, which interpolation would smear.
            within &= channels.ages > 1
            usable[:, own] = (
                (usable[:, own] | held[own]) & usable[nearest][:, own] & within[:, None]
            )
        usable[:, own] &= known[:, player.fed].all(axis=1, keepdims=True)
    return replace(channels, u=u, usable=usable, feedforward=terms)


def asked_by(
    system: System, policy_weights: Array, feedforward: Array | None, seen: Channels
) -> Array:
    """The controls before any limits, for the channels of ``as_seen``."""
    asked = system("policy", seen.x, policy_weights)
    return asked if feedforward is None else asked + seen.feedforward @ feedforward


def feedforward_terms(system: System, channels: Channels) -> tuple[Array, Flags]:
    """Their values (rows, terms), and whether the stretch reaches as far as each looks."""
    kernel, signals = system.program.auxiliary["feedforward_rows"], channels.signals
    values, reached = [signals], [signals]
    for signal, seconds in system.program.previews:
        place, within = channels.place_after(seconds)
        values.append(channels.at(signals[:, [signal]], place))
        reached.append(np.where(within[:, None], values[-1], np.nan))
    terms, known = (
        evaluate(kernel, np.hstack(each), system.parameters) for each in (values, reached)
    )
    return np.nan_to_num(terms, posinf=0, neginf=0), np.isfinite(known)


def signal_features(channels: Channels) -> Array:
    """Means of the signals over several spans, before each row and after it, but without it.

    A linear loop's response to the signals is nearly a weighted sum of these.
    """
    signals, rows = channels.signals, channels.rows
    if not signals.size:
        return signals
    source, known = channels.derived.get("features", (None, signals))
    if source is channels.x:
        return known
    sums, features = np.pad(np.cumsum(signals.T, axis=1), ((0, 0), (1, 0))).T, []
    step = 0.01 if channels.t is None else channels.step
    for span in np.ceil(_PAST / step).astype(int):
        features.append((sums[:-1] - rows_at(sums, np.maximum(rows - span, channels.first))) / span)
    for span in np.ceil(_FUTURE / step).astype(int):
        features.append(
            (rows_at(sums, np.minimum(rows + span, channels.last) + 1) - sums[1:]) / span
        )
    channels.derived["features"] = channels.x, beside(*features)
    return channels.derived["features"][1]
