"""The default law: square-root recursive least squares, in sweeps of the domain.

A sweep holds the policy still and folds the HJB and stationarity rows of a few quasi-random states
into triangular factors at each step. Its last steps solve for one player's cost each, and then for
the next policy. A cost thus depends on the current policy, not on the costs before it.
"""

from functools import cached_property

import numpy as np

from symidg.arrays import Array, nonzero
from symidg.derive.program import PlayerLayout
from symidg.emit import learner_layout as layout
from symidg.emit.learner_layout import DOUBLE, Role
from symidg.run.online.law import Law, share_of
from symidg.run.online.linear import fold, solve, solve_within, square, usable


class RecursiveLeastSquares(Law):
    def step(self, dt: float) -> None:
        state = self.state
        beyond = int(state.sweep_step) - int(state.sweep_length)
        if beyond < 0:
            self._probe()
        elif beyond < len(self.program.players):
            self._solve_cost(beyond)
        else:
            self._start_sweep()
            return
        state.sweep_step[...] += np.uint32(1)

    @cached_property
    def _hjb(self) -> list[tuple[slice, Array]]:
        places = zip(layout.bases(self.program), self.state.hjb_factor, strict=True)
        return [(place, square(flat, place.stop - place.start)) for place, flat in places]

    @cached_property
    def _stationarity(self) -> list[tuple[slice, Array]]:
        places = [control.stationarity for control in self.program.controls]
        pairs = zip(places, self.state.stationarity_factor, strict=True)
        return [(place, square(flat, place.stop - place.start)) for place, flat in pairs]

    @cached_property
    def _strides(self) -> Array:
        return np.array(layout.strides(len(self.program.states)))

    def _probe(self) -> None:
        count, (low, high) = self.sizes["PROBES_PER_STEP"], self.box()
        indices = int(self.state.sweep_step) * count + np.arange(1, count + 1)
        x = low + share_of(indices[:, None] * self._strides) * (high - low)
        hjb = self.system("hjb_rows", x, self.state.policy)
        slopes = self.system("stationarity_rows", x, self.state.policy)
        # The game need not be defined on all of the box.
        defined = (abs(np.hstack([hjb, slopes])) <= DOUBLE.largest).all(axis=1)
        for rows, factors in ((hjb[defined], self._hjb), (slopes[defined], self._stationarity)):
            for place, factor in factors:
                fold(factor, rows[:, place])

    def _gather(self, player: PlayerLayout) -> Array:
        """The factor of all equations; each control's rows are made as large as the HJB rows."""
        hjb = next(factor for place, factor in self._hjb if place == player.hjb)
        last = slice(player.value_weights.start - player.mixed, player.size)
        matrix, rates = hjb.copy(), np.linalg.norm(hjb[:, last], axis=0)
        for control in player.controls:
            _, factor = self._stationarity[control]
            ratios = np.linalg.norm(factor[:, 1:], axis=0)[rates > 0] / rates[rates > 0]
            rows = np.zeros((len(factor), player.size))
            rows[:, control], rows[:, last] = factor[:, 0], factor[:, 1:]
            fold(matrix, rows / (ratios.max(initial=0) or 1))
        return matrix

    def _solve_cost(self, index: int) -> None:
        state, player = self.state, self.program.players[index]
        weights, scale = state.weights[index, : player.size], state.scale[index, : player.size]
        has_prior = not np.isnan(state.prior[index, player.controls[0]])
        if has_prior and not any(self.records[k].acting() for k in player.controls):
            return
        matrix = self._gather(player)
        norms = np.linalg.norm(matrix, axis=0)
        effort = norms[player.controls].max() or 1
        norms = nonzero(norms / effort)
        # The scales also say which solution is nearest. They change only when they are far off, so
        # that the estimate stays put.
        if not ((norms < 4 * scale) & (scale < 4 * norms)).all():
            scale[:] = np.ldexp(1.0, np.frexp(norms * 7 / 10)[1])
        matrix /= scale * effort

        trust = scale[player.controls[0]]
        usual = np.where(self.roles[index] == Role.OWN, trust / scale, 0)
        low, high = self.bounds(index, usual)
        start = self.first_guess(index, usual)
        z = solve_within(matrix, low * scale, high * scale, trust, start * scale)
        residual = np.linalg.norm(matrix @ z) / trust
        if usable(np.append(z / scale, residual)):
            change = np.linalg.norm(z - weights * scale)
            weights[:], state.residual[index] = z / scale, residual
            state.settled[index] = change < state.tolerance * np.linalg.norm(z)

    def _solve_policy(self, index: int) -> None:
        """What the samples do not show keeps its value. Terms count by their size on the domain."""
        record, (_, slopes) = self.records[index], self._stationarity[index]
        probes = int(self.state.sweep_length) * self.sizes["PROBES_PER_STEP"]
        columns = np.add(layout.term_columns(self.program, self.program.controls[index]), 1)
        sizes = np.linalg.norm(slopes[:, columns], axis=0) / probes**0.5
        scale = np.append(nonzero(np.where(columns > 0, sizes, record.peak[:-1])), 1)
        held = np.arange(len(scale)) == len(columns)
        effort = np.sqrt(self.state.energy[index])
        start = np.append(record.policy - record.centre, -1) * scale
        z = solve(
            record.instrumented.equations(record.factor) / scale, held, 4 * (effort or 1), start
        )
        policy = record.centre + (z / scale)[:-1]
        record.policy[:] = policy if usable(policy) else 0
        # Weights that are huge and cancel would round the factor away if they became its centre.
        if np.linalg.norm(record.factor[:, :-1], axis=0) @ abs(record.policy) <= 16 * effort:
            record.recentre(record.policy)

    def _start_sweep(self) -> None:
        """Sweeps grow with the memory: the first answer comes early, later ones miss no corner."""
        state = self.state
        for control in range(len(self.records)):
            self._solve_policy(control)
        state.hjb_factor[:] = state.stationarity_factor[:] = 0
        length = self.sizes["SHORTEST_SWEEP"]
        while length < self.sizes["LONG_SWEEP"] and 64 * length <= state.count.max():
            length *= 2
        state.sweep_step[...], state.sweep_length[...] = 0, length
