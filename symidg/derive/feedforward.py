"""The players' feedforward terms, as one kernel of the signals now and at other times."""

import sympy as sp

from symidg.declare.game import Game
from symidg.declare.in_time import calls_of, seconds_of
from symidg.declare.notation import text
from symidg.declare.trees import subexpressions
from symidg.kernel.graph import Graph, Input
from symidg.kernel.lower import Lowering


class Feedforward:
    def __init__(self, game: Game) -> None:
        terms, signals = [t for player in game.players for t in player.feedforward], [*game.signals]
        calls = {call: seconds_of(call) or 0.0 for t in terms for call in calls_of("ahead", t)}
        #: A signal's place, and the seconds ahead.
        self.previews = sorted(
            {
                (signals.index(part), seconds)
                for call, seconds in calls.items()
                for part in subexpressions(call)
                if part in game.signals
            }
        )
        names = [signal.name for signal in signals]
        names += [f"{names[at]} in {seconds:g} s" for at, seconds in self.previews]
        graph = Graph()
        inputs = graph.inputs("signals", len(names))
        fixed = zip(game.parameters, graph.inputs("parameters", len(game.parameters)), strict=True)
        known: dict[sp.Basic, int] = dict(zip(signals, inputs, strict=False)) | dict(fixed)
        later = dict(zip(self.previews, inputs[len(signals) :], strict=True))
        for call, seconds in calls.items():
            then = {signals[at]: node for (at, each), node in later.items() if each == seconds}
            known[call] = Lowering(graph, known | then)(call.args[0])
        self.kernel = graph.kernel(
            "feedforward_rows",
            "Each player's feedforward terms, from the signals now and then their previews.",
            [
                Input("signals", len(names), labels=tuple(names)),
                Input("parameters", len(game.parameters), True),
            ],
            [*map(Lowering(graph, known), terms)],
            [f"{player.name}: {text(t)}" for player in game.players for t in player.feedforward],
        )
