"""Derive a game's kernels: the dynamics, the policy, and the rows of each regression."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice

import sympy as sp

from symidg.declare.game import Game
from symidg.derive.cost_terms import automatic_cost_basis
from symidg.derive.layout import lay_out_controls, lay_out_players
from symidg.derive.lowered import LoweredGame
from symidg.derive.program import ControlLayout, CostTerms, Program, Signal, Term
from symidg.derive.symbolic import term
from symidg.kernel.differentiate import derivative
from symidg.kernel.graph import Input, Kernel


def derive(lowered: LoweredGame) -> Program:
    """Everything that the later layers need of a game."""
    game = lowered.game
    derivation = _Derivation(lowered)
    return Program(
        name=game.name,
        fingerprint=lowered.fingerprint,
        states=tuple(map(term, game.states)),
        offsets=tuple(map(_factor, lowered.deviations)),
        controls=tuple(derivation.controls),
        players=tuple(derivation.players),
        parameters={symbol.name: value for symbol, value in game.parameters.items()},
        domain=game.domain,
        kernels={kernel.name: kernel for kernel in derivation.kernels()},
        auxiliary={kernel.name: kernel for kernel in derivation.auxiliary()},
        signals=tuple(
            Signal(symbol.name, value, at in lowered.collocated)
            for at, (symbol, value) in enumerate(game.signals.items())
        ),
        previews=tuple(lowered.feedforward.previews),
        estimate=tuple(symbol.name for symbol in game.estimate),
        unrecorded=tuple(k for k, u in enumerate(game.controls) if u.name in game.data.unrecorded),
        derivative_order=lowered.derivative_order,
        discount=game.discount,
        sample_time=game.sample_time or 0.0,
        discrete=game.discrete,
        reacts=bool(game.signals) or any(each.delay or each.feedforward for each in game.players),
    )


def candidate_terms(game: Game, player: int) -> CostTerms:
    """The short terms of a player's automatic cost basis, to search for what its own lacks."""
    lowered = LoweredGame(game)
    terms = automatic_cost_basis(lowered, player, readable=True)
    nodes = lowered.lower_all(terms)
    values = lowered.graph.kernel("terms", "", [lowered.x_input, lowered.parameter_input], nodes)
    return CostTerms(tuple(map(term, terms)), values, _curvature(lowered, nodes))


def _factor(offset: sp.Expr) -> Term:
    text, latex = term(offset)
    return Term(text, latex) if offset.is_Symbol else Term(f"({text})", rf"\left({latex}\right)")


def _curvature(lowered: LoweredGame, functions: list[int], with_controls: bool = True) -> Kernel:
    """dᵀHd for a direction d, with H the Hessian of each of ``functions`` at the equilibrium.

    The direction has the states and, if any cost term holds one, the controls.
    """
    moving = lowered.x + lowered.u * bool(with_controls and lowered.mixed)
    direction = Input("direction", len(moving))
    along = dict(zip(moving, lowered.nodes_of(direction), strict=True))
    second = derivative(lowered.graph, derivative(lowered.graph, functions, along), along)
    inputs = [direction, lowered.parameter_input]
    return lowered.graph.kernel("curvature", "", inputs, lowered.about_the_equilibrium(second))


class _Derivation:
    def __init__(self, lowered: LoweredGame) -> None:
        self.lowered, self.graph = lowered, lowered.graph
        cost_bases = [
            automatic_cost_basis(lowered, index)
            if isinstance(each.cost_basis, str)
            else each.cost_basis
            for index, each in enumerate(lowered.game.players)
        ]
        self.cost_bases = [lowered.lower_all(basis) for basis in cost_bases]
        self.controls, self.slopes, self.policy_rows = lay_out_controls(lowered)
        self.players = lay_out_players(lowered, cost_bases, self.controls, self.slopes)
        self.policy_input = Input("policy_weights", len(self.policy_rows), shared=True)
        weights = lowered.nodes_of(self.policy_input)
        #: μ, the policy's offset from the trim: what the costs charge for.
        self.effort = [
            self.graph.dot(weights[control.policy], self.policy_rows[control.policy])
            for control in self.controls
        ]
        self.policy = [self.graph("add", *u) for u in zip(lowered.trim, self.effort, strict=True)]

    def kernels(self) -> Iterator[Kernel]:
        lowered, cut = self.lowered, self.graph.kernel
        x, u, parameters = lowered.x_input, lowered.u_input, lowered.parameter_input
        with_policy = [x, parameters, self.policy_input]
        what, label = "The state's rate of change", "d({})/dt"
        if lowered.game.discrete:
            what, label = "The next state", "next {}"
        rates = [*map(label.format, x.labels[: len(lowered.x)])]
        yield cut(
            "dynamics",
            f"{what}, f(x) + G(x) u.",
            [x, u, parameters],
            lowered.velocity(lowered.u),
            rates,
        )
        yield cut(
            "policy",
            "The controls that the policy weights give, before any limits.",
            with_policy,
            self.policy,
            u.labels,
        )
        yield cut(
            "closed_loop",
            f"{what} under the policy, with the controls held to their limits.",
            with_policy,
            lowered.velocity(self._limited(self.policy)),
            rates,
        )
        yield cut(
            "policy_rows",
            "For each control, the terms -G'grad(phi)/2 that its policy weights multiply.",
            [x, parameters],
            self.policy_rows,
            [
                f"{control.name}: {each}"
                for control in self.controls
                for each in self._origins(control)
            ],
        )
        yield self._hjb_rows(with_policy)
        yield self._stationarity_rows(with_policy)
        yield self._running_cost()
        weights = Input("value_weights", sum(map(len, lowered.value_bases)), shared=True)
        yield cut(
            "value",
            "Each player's value V(x), from the value weights of all players in turn.",
            [x, parameters, weights],
            self._weighted_sums(weights, lowered.value_bases),
            [player.name for player in self.players],
        )

    def auxiliary(self) -> Iterator[Kernel]:
        lowered, cut = self.lowered, self.graph.kernel
        parameters = lowered.parameter_input
        rest = lowered.equilibrium + lowered.trim
        yield cut("operating_point", "", [parameters], lowered.at_nominal(rest))
        yield cut(
            "set_point",
            "The equilibrium state, then the trim controls, at the signals in x.",
            [lowered.x_input, parameters],
            rest,
            lowered.x_input.labels[: len(lowered.x)] + lowered.u_input.labels,
        )
        yield lowered.feedforward.kernel
        direction = Input("direction", len(lowered.x))
        functions = lowered.rates(lowered.trim) + self.policy_rows
        slopes = lowered.along(functions, lowered.nodes_of(direction))
        yield cut("tangent", "", [direction, parameters], lowered.about_the_equilibrium(slopes))
        velocity = Input("velocity", len(lowered.x))
        values = [node for basis in lowered.value_bases for node in basis]
        rates = lowered.along(values, lowered.nodes_of(velocity))
        yield cut("value_rates", "", [lowered.x_input, velocity, parameters], rates)
        costs = [node for basis in self.cost_bases for node in basis]
        yield _curvature(lowered, costs)
        yield replace(_curvature(lowered, values, False), name="value_curvature")
        yield cut("cost_rows", "", [lowered.x_input, lowered.u_input, parameters], costs)
        if lowered.game.sample_time:
            direction = Input("direction", len(lowered.x + lowered.u))
            along = dict(zip(lowered.x + lowered.u, lowered.nodes_of(direction), strict=True))
            slopes = derivative(self.graph, lowered.next_state(lowered.u), along)
            yield cut("advance", "", [direction, parameters], lowered.about_the_equilibrium(slopes))

    def _origins(self, control: ControlLayout) -> list[str]:
        basis = self.players[control.player].value_basis
        first = [f"from {basis[column].text}" for column in control.columns]
        return first + [each.text for each in control.terms[len(first) :]]

    def _a_sample_later(self, nodes: list[int]) -> list[int]:
        """Functions of the next state under the policy, discounted."""
        lowered, game = self.lowered, self.lowered.game
        later = self.graph.substitute(
            nodes, dict(zip(lowered.x, lowered.next_state(self.policy), strict=True))
        )
        return [
            self.graph.scale(math.exp(-game.discount * (game.sample_time or 0)), each)
            for each in later
        ]

    def _value_changes(self, basis: list[int]) -> list[int]:
        """Under the policy and with the discount: their rates, or their steps in discrete time."""
        lowered, g = self.lowered, self.graph
        if lowered.game.sample_time:
            return [
                g("sub", *pair) for pair in zip(self._a_sample_later(basis), basis, strict=True)
            ]
        pairs = zip(lowered.along(basis, lowered.velocity(self.policy)), basis, strict=True)
        return [g("sub", rate, g.scale(lowered.game.discount, value)) for rate, value in pairs]

    def _limited(self, u: list[int]) -> list[int]:
        g, limited = self.graph, []
        for node, control in zip(u, self.controls, strict=True):
            low, high = control.limits
            if math.isfinite(low):
                node = g("select", g("lt", node, g.const(low)), g.const(low), node)
            if math.isfinite(high):
                node = g("select", g("lt", g.const(high), node), g.const(high), node)
            limited.append(node)
        return limited

    def _hjb_rows(self, inputs: list[Input]) -> Kernel:
        rows: list[int] = []
        labels: list[str] = []
        for index, player in enumerate(self.players):
            if player.hjb.start == len(rows):
                rows += [self.graph.power(effort, 2) for effort in self.effort]
                rows += self.lowered.with_controls(self.cost_bases[index], self.policy)
                rows += self._value_changes(self.lowered.value_bases[index])
                labels += [f"{control.name}**2" for control in self.controls]
                labels += [each.text for each in player.cost_basis]
                change = "step of {}" if self.lowered.game.sample_time else "d({})/dt"
                labels += [change.format(each.text) for each in player.value_basis]
        summary = "What the control, state and value weights multiply in the HJB equation."
        return self.graph.kernel("hjb_rows", summary, inputs, self._as_planned(rows), labels)

    def _stationarity_rows(self, inputs: list[Input]) -> Kernel:
        rows: list[int] = []
        labels: list[str] = []
        lowered = self.lowered
        for index, (control, slopes) in enumerate(zip(self.controls, self.slopes, strict=True)):
            player, mixed = self.players[control.player], lowered.mixed.get(control.player, [])
            rows.append(self.graph.scale(2, self.effort[index]))
            rows += lowered.with_controls(lowered.by_control(mixed, index), self.policy)
            rows += self._a_sample_later(slopes) if lowered.game.sample_time else slopes
            terms = player.cost_basis[len(player.cost_basis) - len(mixed) :] + player.value_basis
            labels += [
                f"2*{control.name}",
                *(f"{control.name}: from {each.text}" for each in terms),
            ]
        weights = "its own weight, the last state weights" if lowered.mixed else "its own weight"
        summary = f"For each control, what {weights} and the value weights multiply in dH/du."
        return self.graph.kernel(
            "stationarity_rows", summary, inputs, self._as_planned(rows), labels
        )

    def _as_planned(self, rows: list[int]) -> list[int]:
        """Players plan with the nominal values of the signals that are not in their costs."""
        return self.lowered.at_nominal(rows, self.lowered.collocated)

    def _running_cost(self) -> Kernel:
        lowered, g = self.lowered, self.graph
        squares = [g.power(g("sub", *u), 2) for u in zip(lowered.u, lowered.trim, strict=True)]
        control = Input("control_weights", len(self.players) * len(squares), shared=True)
        state = Input("state_weights", sum(map(len, self.cost_bases)), shared=True)
        efforts = self._weighted_sums(control, [squares] * len(self.players))
        parts = zip(self._weighted_sums(state, self.cost_bases), efforts, strict=True)
        return g.kernel(
            "running_cost",
            "Each player's Q(x) + u'Ru, from the control and state weights of all players in turn.",
            [lowered.x_input, lowered.u_input, lowered.parameter_input, control, state],
            [g("add", *pair) for pair in parts],
            [player.name for player in self.players],
        )

    def _weighted_sums(self, weights: Input, bases: Sequence[list[int]]) -> list[int]:
        remaining = iter(self.lowered.nodes_of(weights))
        return [self.graph.dot(islice(remaining, len(basis)), basis) for basis in bases]
