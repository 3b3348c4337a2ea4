"""Controls that were not recorded, from the motion that they caused."""

from dataclasses import replace

import numpy as np

from symidg.arrays import nonzero
from symidg.build.system import System
from symidg.run.data.channels import Channels


def reconstructed(system: System, channels: Channels) -> Channels:
    """The dynamics, solved for those controls with central differences as the rates.

    The result is rough where the states are noisy; the policy fit smooths it.
    """
    missing = list(system.program.unrecorded)
    if not missing:
        return channels
    assert channels.t is not None
    u, timed = channels.u.copy(), np.column_stack([channels.states, channels.t])
    u[:, missing] = 0
    change, rates = (
        channels.later(timed, 1) - channels.later(timed, -1),
        system.rates(channels.x, u),
    )
    if system.program.sample_time:  # a held control acts on the step that follows it
        change = channels.later(timed, 1) - timed
        if not system.program.discrete:
            rates = (rates + system.rates(channels.later(channels.x, 1), u)) / 2
    left = change[:, :-1] / nonzero(change[:, -1:]) - rates
    unforced = system.rates(channels.x, u)
    pushes = np.eye(u.shape[1])[missing]
    columns = np.stack([system.rates(channels.x, u + push) - unforced for push in pushes], axis=1)
    gram = np.nan_to_num(columns @ columns.swapaxes(1, 2))
    shown = np.linalg.det(gram) > 1e-12 * np.prod(np.einsum("ijj->ij", gram).max(axis=0))
    shown &= np.isfinite(left).all(axis=1) & (change[:, -1] > 0)
    found = np.linalg.solve(gram[shown], columns[shown] @ left[shown, :, None])[..., 0]
    u[np.ix_(shown, missing)] = found
    usable = channels.usable.copy()
    usable[:, missing] &= (shown & ~channels.cuts & (channels.rows < channels.last))[:, None]
    return replace(channels, u=u, usable=usable)
