"""A game's rows as SymPy expressions, derived here and not by symidg, for the peers to compile.

They are written as an expert would: the policy and the closed loop once, nothing expanded, and the
columns of players with the same bases only once. The weights are run-time arguments for everyone.
"""

from dataclasses import dataclass

import sympy as sp

from symidg.build.compile import derived_program


@dataclass(frozen=True)
class Rows:
    states: tuple
    weights: tuple
    #: For each control, its independent policy terms.
    policy_terms: list
    hjb: list
    #: The HJB rows in stages: named intermediate values, and the rows in terms of those.
    stages: list
    staged_hjb: list


def derive_rows(game):
    program = derived_program(game)  # only for which columns to take, and in what order
    states = [sp.Symbol(f"x{index}") for index in range(len(game.states))]

    def renamed(expressions):
        return sp.Matrix(expressions).xreplace(dict(zip(game.states, states, strict=True)))

    weights = sp.symbols(f"w:{program.policy_size}")
    gradients = [renamed(player.value_basis).jacobian(states) for player in game.players]
    inputs = renamed(sp.Matrix.hstack(*(player.input_matrix for player in game.players)))
    policy_terms, policies = [], []
    for index, control in enumerate(program.controls):
        terms = gradients[control.player] * inputs[:, index] / -2
        policy_terms.append([terms[column] for column in control.columns])
        policies.append(sp.Matrix(weights[control.policy]).dot(policy_terms[-1]))

    u, rates = sp.symbols(f"u:{len(policies)}"), sp.symbols(f"rate:{len(states)}")
    velocity = renamed(game.drift) + inputs * sp.Matrix(u)
    staged = []
    for player, layout, gradient in zip(game.players, program.players, gradients, strict=True):
        if layout.hjb.start == len(staged):
            staged += [*(each**2 for each in u), *renamed(player.cost_basis)]
            staged += list(gradient * sp.Matrix(rates))
    stages = [*zip(u, policies, strict=True), *zip(rates, velocity, strict=True)]
    known = {}
    for symbol, value in stages:
        known[symbol] = value.xreplace(known)
    hjb = [row.xreplace(known) for row in staged]
    return Rows(tuple(states), weights, policy_terms, hjb, stages, staged)
