"""The back end for value bases that are extended by tables of exponents."""

from collections.abc import Sequence

import numpy as np

from symidg.arrays import Array
from symidg.build.monomials import Monomials
from symidg.build.system import System
from symidg.derive.program import Program

_BLOCK = 4096


class TableBackend:
    """The kernels that hold the value bases, from the compiled ones and tables of exponents."""

    def __init__(
        self,
        base: System,
        program: Program,
        monomials: Sequence[Monomials],
        combinations: Sequence[Array] | None,
    ) -> None:
        self.name, self.lanes, self.remark = base.backend.name, 1, ""
        self._base, self._program = base, program
        self._monomials, self._combinations = monomials, combinations
        self._limits = np.array([control.limits for control in program.controls]).T
        self._idle = np.zeros(base.program.policy_size)

    def evaluate(
        self,
        kernel: str,
        samples: Sequence[Array],
        shared: Sequence[Array],
        out: Array | None = None,
    ) -> Array:
        if kernel in ("dynamics", "running_cost"):
            return self._base.backend.evaluate(kernel, samples, shared, out)
        (x,), compute = samples, getattr(self, f"_{kernel}")
        with np.errstate(over="ignore", invalid="ignore"):
            blocks = [
                compute(x[at : at + _BLOCK], *shared[1:]) for at in range(0, len(x) or 1, _BLOCK)
            ]
        return blocks[0] if out is None and len(blocks) == 1 else np.concatenate(blocks, out=out)

    def _policy_rows(self, x: Array) -> Array:
        return -0.5 * np.hstack(self._slopes(x, self._plant(x)[1], self._combinations))

    def _policy(self, x: Array, weights: Array) -> Array:
        return self._base.trims(x) + self._effort(x, self._plant(x)[1], weights)

    def _closed_loop(self, x: Array, weights: Array) -> Array:
        (drift, inputs), trim = self._plant(x), self._base.trims(x)
        effort = np.clip(trim + self._effort(x, inputs, weights), *self._limits) - trim
        return np.asarray(drift + np.einsum("kij,ik->ij", inputs, effort))

    def _hjb_rows(self, x: Array, weights: Array) -> Array:
        base = self._base
        x = np.where(base.ranging, x, base.centre)  # the players plan with these nominal signals
        drift, inputs = self._plant(x)
        effort = self._effort(x, inputs, weights)
        pushed, deviations = np.einsum("kij,ik->ij", inputs, effort), base.deviations(x)
        added = {each: each.rates(deviations, drift + pushed) for each in set(self._monomials)}
        for each in added if base.program.discount else ():
            added[each] = added[each] - base.program.discount * each.values(deviations)
        unforced, blocks = base("hjb_rows", x, self._idle), []
        costs = [unforced[:, each.hjb][:, each.state_weights] for each in base.program.players]
        if base.program.coupled:
            costs = base.cost_rows(x, base.trims(x) + effort)
        for player, terms, rates, each in zip(
            base.program.players, costs, base.value_rates(x, pushed), self._monomials, strict=True
        ):
            blocks += [
                effort**2,
                terms,
                unforced[:, player.hjb][:, player.value_weights] + rates,
                added[each],
            ]
        return np.hstack(blocks)

    def _stationarity_rows(self, x: Array, weights: Array) -> Array:
        base, inputs = self._base, self._plant(x)[1]
        effort, blocks = self._effort(x, inputs, weights), []
        for index, slopes in enumerate(self._slopes(x, inputs, None)):
            owner = base.program.controls[index].player
            blocks.append(2 * effort[:, [index]])
            if mixed := base.program.players[owner].mixed:
                blocks.append(base.cost_slopes(x, base.trims(x) + effort, index)[owner][:, -mixed:])
            blocks.append(slopes)
        return np.hstack(blocks)

    def _value(self, x: Array, weights: Array) -> Array:
        ends = np.cumsum([len(player.value_basis) for player in self._program.players])
        parts = [
            np.split(each, [len(player.value_basis)])
            for each, player in zip(
                np.split(weights, ends[:-1]), self._base.program.players, strict=True
            )
        ]
        offsets = self._base.deviations(x)
        added = [
            each.values(offsets) @ part
            for each, (_, part) in zip(self._monomials, parts, strict=True)
        ]
        declared = self._base("value", x, np.concatenate([part for part, _ in parts]))
        return declared + np.column_stack(added)

    def _plant(self, x: Array) -> tuple[Array, Array]:
        """The rates at the trim, and each control's column of G (controls, samples, states)."""
        base, count = self._base, len(self._base.trim)
        u = np.broadcast_to(base.trims(x), (len(x), count)) + np.eye(count + 1, count)[:, None]
        rates = base.rates(np.tile(x, (count + 1, 1)), u.reshape(-1, count))
        rates = rates.reshape(count + 1, len(x), len(base.equilibrium))
        return rates[-1], rates[:-1] - rates[-1]

    def _effort(self, x: Array, inputs: Array, weights: Array) -> Array:
        columns = [weights[control.policy, None] for control in self._program.controls]
        if self._combinations is not None:
            columns = [
                matrix @ each for matrix, each in zip(self._combinations, columns, strict=True)
            ]
        return -0.5 * np.hstack(self._slopes(x, inputs, columns))

    def _slopes(self, x: Array, inputs: Array, sums: Sequence[Array] | None) -> list[Array]:
        """For each control, Gᵀ∇ of each function of the basis, or of some weighted sums of them."""
        declared, offsets = (
            self._base("stationarity_rows", x, self._idle),
            self._base.deviations(x),
        )
        controls, found = self._base.program.controls, []
        for player, added in zip(self._base.program.players, self._monomials, strict=True):
            own = [
                declared[:, controls[k].stationarity][:, 1 + player.mixed :]
                for k in player.controls
            ]
            velocities, size = [inputs[k] for k in player.controls], len(player.value_basis)
            if sums is None:
                rates = [added.rates(offsets, velocity) for velocity in velocities]
                found += [np.hstack(pair) for pair in zip(own, rates, strict=True)]
            else:
                rates = added.summed_rates(
                    offsets, velocities, [sums[k][size:] for k in player.controls]
                )
                found += [
                    a @ sums[k][:size] + b
                    for a, b, k in zip(own, rates, player.controls, strict=True)
                ]
        return found
