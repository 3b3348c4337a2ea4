"""The HJB rows at 100,000 states, by symidg and by each peer."""

import os
from unittest.mock import patch

import numpy as np
from expressions import derive_rows
from games import CASES
from peers import PEERS
from timing import ms, race, table

POINTS = 100_000


def measure(case):
    model = case.game.compile()
    weights = np.array(case.equilibrium(model).policy_weights)
    x = case.states(POINTS)
    ours = model.hjb_rows(x, weights)
    with patch.dict(os.environ, SYMIDG_CFLAGS="-mno-avx512f"):
        narrow = case.game.compile()
    out, flat = model.hjb_rows(x, weights), np.empty(ours.size)
    calls = {
        ("symidg", ""): lambda: model.hjb_rows(x, weights, out=out),
        ("new array", ""): lambda: model.hjb_rows(x, weights),
        ("AVX2", ""): lambda: narrow.hjb_rows(x, weights, out=out),
    }
    rows = derive_rows(case.game)
    for peer, build in PEERS.items():
        calls |= {(peer, variant): call for variant, call in build(rows, x, weights).items()}
    for name, call in calls.items():
        found = np.array(call())
        error = abs((found if found.shape == ours.shape else found.T) - ours).max(axis=0)
        assert (error <= 1e-12 * abs(ours).max(axis=0)).all(), name
    best = {}
    for (name, _), seconds in race(calls | {("writing", ""): lambda: flat.fill(1.0)}, 12).items():
        best[name] = min(seconds, best.get(name, seconds))
    return best, ours.shape[1]


def chart(times, path):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 2.4), layout="constrained")
    names = ["symidg", *PEERS]
    for axes, (title, best) in zip(
        figure.subplots(1, len(times), sharey=True), times.items(), strict=True
    ):
        values = [1e3 * best[name] for name in names]
        bars = axes.barh(names, values, color=["#0072b2", *["#a0a0a0"] * len(PEERS)])
        axes.bar_label(bars, [ms(best[name]) for name in names], padding=2, fontsize="small")
        axes.set(
            title=title, xlabel="ms", xlim=(0, 1.25 * max(values)), ylim=(len(names) - 0.4, -0.6)
        )
        axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(path, dpi=100)


def main(picture=None):
    times, summary = {}, []
    for case in (make() for make in CASES.values()):
        best, columns = times[case.title], _ = measure(case)
        peer = min(best[name] for name in PEERS)
        ratios = [f"{peer / best[name]:.3g}" for name in ("symidg", "AVX2", "new array")]
        summary.append([case.title, columns, *ratios, f"{best['symidg'] / best['writing']:.2g}"])
    names = ["symidg", *PEERS]
    rows = [[title, *(ms(best[name]) for name in names)] for title, best in times.items()]
    table("HJB rows (ms)", ["Game", *names], rows)
    header = ["Game", "Columns", "Times the fastest peer", "With AVX2", "Into a new array"]
    table("Ratios", [*header, "Time over that of writing alone"], summary)
    if picture:
        chart(times, picture)
