"""How the cost weights settle as the degree of an automatic value basis rises."""

import numpy as np

from symidg.errors import InputError
from symidg.present.plots.canvas import Picture, entitle, label, panels
from symidg.present.plots.subject import Subject

_MOST_LINES = 10


def draw_degrees(subject: Subject) -> Picture:
    players = [player for player in subject.result.players if player.degrees]
    if not players:
        raise InputError(
            'No degree was raised for this result. That needs value_basis = "auto", and a game '
            "whose value functions are not quadratic."
        )
    figure, axes = panels(len(players), min(len(players), 2), 3.0)
    for panel, player in zip(axes, players, strict=True):
        history, members = player.weights_by_degree, player.solution_set
        shares = abs(history[-1]) * members._scale[: history.shape[1]]
        shares[members._anchor] = 0
        for at in sorted(np.argsort(-shares)[: min(np.count_nonzero(shares), _MOST_LINES)]):
            name = label(members.names[at], 24)
            panel.plot(player.degrees, history[:, at] / history[-1, at], "o-", ms=4, label=name)
        panel.axhline(1, color="0.75", linewidth=0.8, zorder=0)
        panel.set(xlabel="degree", ylabel="weight over its last value", xticks=player.degrees)
        panel.set_ylim(np.clip(panel.get_ylim(), -0.1, 2.1).tolist())
        if panel.get_legend_handles_labels()[0]:
            panel.legend(frameon=False, fontsize="small")
        entitle(panel, player)
    caption = "The cost weights at each degree of the value function. Their last change is part of"
    return Picture(figure, f"{caption} their intervals.")
