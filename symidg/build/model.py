"""A compiled game."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping, Sequence
from types import MappingProxyType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from symidg.arrays import Array, as_floats, as_vector, check_channels
from symidg.build.enriched import at_degree_of
from symidg.build.system import System
from symidg.derive.program import CostTerms, Program
from symidg.errors import InputError, SymidgWarning, check_choice
from symidg.kernel.graph import Input


class Model:
    """A game's compiled functions, from ``Game.compile``. It is immutable, and safe to share.

    Each function takes one state (states,) and gives a vector, or a batch (samples, states) and
    gives a row for each sample. In a game with signals, ``x`` may go on with a column for each;
    otherwise they are nominal.

    Weights of several players or controls are joined in declared order. With ``value_basis="auto"``
    their number tells the degree.
    """

    def __init__(
        self,
        system: System,
        candidates: Callable[[int], CostTerms] | None = None,
        rederive: Callable[[Sequence[Sequence[int]]], Program] | None = None,
    ) -> None:
        self._system = system
        #: These derive, on demand, the terms that a player's cost basis might lack, and the
        #: program with more monomials in its automatic value bases.
        self._candidates, self._rederive = candidates, rederive

    @property
    def backend(self) -> str:
        """``"cython"`` for generated C, however it is bound, or ``"casadi"``."""
        return self._system.backend.name

    @property
    def vectorised(self) -> bool:
        """Whether batches run on vector instructions, sin and cos included."""
        return self._system.backend.lanes > 1

    @property
    def parameters(self) -> Mapping[str, float]:
        """The parameters' values, by name."""
        values = zip(self._system.program.parameters, self._system.parameters.tolist(), strict=True)
        return MappingProxyType(dict(values))

    def with_parameters(self, values: Mapping[Any, float] | None = None, **named: float) -> Model:
        """Change some parameters. Nothing is compiled.

        Args:
            values: Their values, by name or symbol.
            **named: The same, as keywords.

        Returns:
            Another model, with the same kernels.
        """
        changed = dict(self.parameters)
        for key, value in {**(values or {}), **named}.items():
            name = getattr(key, "name", key)
            check_choice("parameter", name, changed)
            changed[name] = as_vector(value, 1, f"The parameter {name}")[0]
        system = self._system.with_parameters(np.array([*changed.values()]))
        return Model(system, self._candidates, self._rederive)

    def dynamics(self, x: ArrayLike, u: ArrayLike, *, out: Array | None = None) -> Array:
        """f(x) + G(x) u: the rates or, for dynamics in discrete time, the next state.

        Args:
            x: (states,) or (samples, states).
            u: (controls,) or (samples, controls).
            out: An earlier call's result, whose memory is used again. It speeds up a long batch.

        Returns:
            (states,) or (samples, states).
        """
        return self._call("dynamics", x, u, out=out)

    def policy(self, x: ArrayLike, policy_weights: ArrayLike) -> Array:
        """All controls, before any limits.

        Args:
            x: (states,) or (samples, states).
            policy_weights: (policy terms,), from a result, an equilibrium or a learner.

        Returns:
            (controls,) or (samples, controls).
        """
        return self._call("policy", x, policy_weights)

    def running_cost(
        self, x: ArrayLike, u: ArrayLike, control_weights: ArrayLike, state_weights: ArrayLike
    ) -> Array:
        """Each player's weighted cost terms plus uᵀRu.

        Args:
            x: (states,) or (samples, states).
            u: (controls,) or (samples, controls).
            control_weights: Those of all players, joined (players × controls,).
            state_weights: Those of all players, joined.

        Returns:
            (players,) or (samples, players).
        """
        return self._call("running_cost", x, u, control_weights, state_weights)

    def value(self, x: ArrayLike, value_weights: ArrayLike) -> Array:
        """Each player's value function V.

        Args:
            x: (states,) or (samples, states).
            value_weights: Those of all players, joined.

        Returns:
            (players,) or (samples, players).
        """
        return self._call("value", x, value_weights)

    def policy_rows(self, x: ArrayLike, *, out: Array | None = None) -> Array:
        """The policy's regressor: for each control, the independent terms of -½ Gᵀ∇φ.

        Args:
            x: (states,) or (samples, states).
            out: As for ``dynamics``.

        Returns:
            (policy terms,) or (samples, policy terms), which the policy weights (θ̄) multiply.
        """
        return self._call("policy_rows", x, out=out)

    def hjb_rows(
        self, x: ArrayLike, policy_weights: ArrayLike, *, out: Array | None = None
    ) -> Array:
        """The HJB equation's regressor: (μ⊙μ, ψ, ∇φ·ẋ) for each player in turn.

        Args:
            x: (states,) or (samples, states).
            policy_weights: (policy terms,), which give the policy μ.
            out: As for ``dynamics``.

        Returns:
            (columns,) or (samples, columns), with a column for each control, state and value
            weight. Players with the same bases share their columns.
        """
        return self._call("hjb_rows", x, policy_weights, out=out)

    def stationarity_rows(
        self, x: ArrayLike, policy_weights: ArrayLike, *, out: Array | None = None
    ) -> Array:
        """The stationarity condition's regressor: (2μ, Gᵀ∇φ) for each control in turn.

        Args:
            x: (states,) or (samples, states).
            policy_weights: (policy terms,), which give the policy μ.
            out: As for ``dynamics``.

        Returns:
            (columns,) or (samples, columns).
        """
        return self._call("stationarity_rows", x, policy_weights, out=out)

    def __repr__(self) -> str:
        backend = self._system.backend
        path = f"vectorised, {backend.lanes} lanes" if self.vectorised else "scalar"
        facts = filter(None, [f"{self.backend} back end", path, backend.remark])
        return f"<Model {self._system.program.name!r}: {', '.join(facts)}>"

    def _call(self, kernel: str, *arguments: ArrayLike, out: Array | None = None) -> Array:
        system, (inputs, _) = self._system, self._system.signature(kernel)
        if (name := inputs[-1].name) in ("policy_weights", "value_weights"):
            system = at_degree_of(system, name, [np.size(arguments[-1])])
        inputs, width = system.signature(kernel)
        samples, shared = [], [system.parameters]
        for declared, argument in zip(inputs, arguments, strict=True):
            if declared.shared:
                shared.append(as_vector(argument, declared.size, declared.name))
            else:
                nominal = system.nominal[: len(system.nominal) * (declared.name == "x")]
                samples.append(_one_or_many(argument, declared, nominal))
        counts = {len(each) for each in samples if each.ndim == 2}
        if len(counts) > 1:
            raise InputError(
                f"x has {len(samples[0])} samples but u has {len(samples[1])}; match them."
            )
        if out is not None:
            _check_out(out, (*counts, width))
            samples = [each.copy() if np.may_share_memory(each, out) else each for each in samples]
        if not counts:
            one = None if out is None else out[None]
            found = system.backend.evaluate(kernel, [each[None] for each in samples], shared, one)
            return found[0] if out is None else out
        if len(samples) > 1:
            samples = [np.broadcast_to(each, (*counts, each.shape[-1])) for each in samples]
        return system.backend.evaluate(kernel, samples, shared, out)


def system_of(model: Model) -> System:
    """The core of a model that a user passed."""
    if not isinstance(model, Model):
        raise InputError(f"Expected a model, not {type(model).__name__}; pass game.compile().")
    return model._system


def warn_of_automatic_bases(program: Program, subject: str) -> None:
    """For work that cannot raise their degree."""
    if any(player.automatic for player in program.players):
        warnings.warn(
            f'{subject} takes value_basis = "auto" as quadratic. To use another degree, declare '
            'the one that identify finds, as in "polynomial(6)".',
            SymidgWarning,
            stacklevel=3,
        )


def _one_or_many(argument: ArrayLike, declared: Input, nominal: Array) -> Array:
    array = np.atleast_1d(as_floats(argument, declared.name))
    if len(nominal) and array.shape[-1] + len(nominal) == declared.size:
        signals = np.broadcast_to(nominal, (*array.shape[:-1], len(nominal)))
        array = np.concatenate([array, signals], axis=-1)
    if array.ndim > 1:
        check_channels(array, declared.labels, declared.name)
    elif array.size != declared.size:
        raise InputError(
            f"{declared.name} must have shape ({declared.size},), for "
            f"{', '.join(declared.labels)}, or (samples, {declared.size}), but has shape "
            f"{array.shape}."
        )
    return array


def _check_out(out: Array, shape: tuple[int, ...]) -> None:
    usable = isinstance(out, np.ndarray) and out.dtype == np.float64 and out.flags.behaved
    if not usable or out.shape != shape:
        raise InputError(f"out must be a writable float64 array of shape {shape}.")
