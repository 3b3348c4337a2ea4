"""The three online experiments of Karg, Varga and Hohmann (2024), with the paper's laws.

Usage: python examples/paper_online.py [folder for pictures]

Each experiment returns its figures by name, and the learner's ``History``. The probing sines are
the paper's. It publishes neither its rates nor its stopping rule's window and threshold; unless
said, these are symidg's defaults.
"""

import sys
from pathlib import Path

import numpy as np
from scipy.integrate import solve_ivp

import symidg

STARTS = [(3, 1), (1, 3), (-3, 1), (-1, 3), (3, -1), (1, -3), (-3, -1), (-1, -3)]
TIMES = np.arange(2000) * 1e-3
QUADRATIC = ["x1**2", "x1*x2", "x2**2"]


def compiled(value_basis=QUADRATIC, extra_cost=()):
    """The paper's game; ``extra_cost`` extends the first player's cost basis."""
    game = symidg.load_game(Path(__file__).with_name("paper.toml"))
    players = [
        symidg.Player(
            each.name, each.controls, each.input_matrix, value_basis, [*QUADRATIC, *extra]
        )
        for each, extra in zip(game.players, (extra_cost, ()), strict=True)
    ]
    return symidg.Game(game.name, game.states, game.drift, players, domain=game.domain).compile()


def true_policy(x):
    gains = np.stack([np.cos(2 * x[..., 0]), np.sin(4 * x[..., 0] ** 2)], axis=-1) + 2
    return -gains * x[..., 1:] / 2


def policy_with_value_error(x):
    """From V_1 + sin(x2²)/2."""
    u = true_policy(x)
    u[..., 0] *= 1 + np.cos(x[..., 1] ** 2) / 2
    return u


def runs(model, policy):
    def rate(_, flat):
        x = flat.reshape(-1, 2)
        return model.dynamics(x, policy(x)).ravel()

    options = {"t_eval": TIMES, "method": "DOP853", "rtol": 1e-10, "atol": 1e-12}
    flat = solve_ivp(rate, TIMES[[0, -1]], np.ravel(STARTS), **options).y
    x = list(flat.reshape(len(STARTS), 2, -1).mT)
    return symidg.Demonstrations(x, [policy(run) for run in x], TIMES)


def nsae(data, again):
    """The paper's normalised sums of absolute errors, for the states and for the controls."""
    pairs = ((np.vstack(a), np.vstack(b)) for a, b in ((data.x, again.x), (data.u, again.u)))
    return [float((abs(a - b).sum(axis=0) / abs(a).max(axis=0)).sum()) for a, b in pairs]


def nsae_of_costs(model, costs, data):
    """None if the game with these costs has no stabilising equilibrium to be found."""
    equilibrium = symidg.solve_nash(model, costs, strict=False)
    return None if equilibrium.failure else nsae(data, equilibrium.simulate(STARTS, TIMES))


def learn(model, data, **options):
    learner = symidg.Learner(model, "paper", frequencies=(0.5, 5), **options)
    history = learner.replay(data, every=10)
    figures = {}
    for index, cost in enumerate(learner.costs, 1):
        figures[f"alpha_{index}"] = cost.control_weights.tolist()
        figures[f"beta_{index}"] = cost.state_weights[: len(QUADRATIC)].tolist()
    figures["stopped"] = ["yes" if each.converged else "no" for each in learner.progress]
    figures["status"] = [player.status for player in learner.result().players]
    return learner, figures, history


def exact_bases():
    model = compiled()
    data = runs(model, true_policy)
    learner, figures, history = learn(model, data)
    members = symidg.identify(model, data, "paper", verify=False).players[0].solution_set
    offsets = history.weights[0] - members.point
    distances = np.linalg.norm(
        offsets - offsets @ members.directions.T @ members.directions, axis=1
    )
    figures["distance from the offline set at 6 s and at 16 s"] = distances[[599, -1]].tolist()
    figures["NSAE of the costs"] = nsae_of_costs(model, learner.costs, data)
    return figures, history


def value_error():
    """The value basis lacks the sine, so the first policy only reaches a residual set.

    Its estimate never stands still there, so the stopping rule gets a short window and a loose
    tolerance.
    """
    model = compiled(value_basis=["x1**2", "x2**2"])
    data = runs(model, policy_with_value_error)
    learner, figures, history = learn(model, data, window=1, tolerance=0.1)
    policy = learner.policy_weights
    figures["policy weights"] = policy.tolist()
    figures["NSAE of the policy"] = nsae(data, runs(model, lambda x: model.policy(x, policy)))
    figures["NSAE of the costs"] = nsae_of_costs(model, learner.costs, data)
    return figures, history


def cost_error():
    """x1⁴/5 stands in the first player's HJB equation, and nothing can cancel it."""
    model = compiled()
    data = runs(model, true_policy)
    held = {"first": {"Q[x1**4]": (0.2, 0.2)}}
    learner, figures, history = learn(compiled(extra_cost=["x1**4"]), data, bounds=held)
    late = history.weights[0][history.t > 6, :5]
    figures["least alpha_1 and beta_1 after 6 s"] = late.min(axis=0).tolist()
    figures["greatest alpha_1 and beta_1 after 6 s"] = late.max(axis=0).tolist()
    costs = [(cost.control_weights, cost.state_weights[:3]) for cost in learner.costs]
    figures["NSAE of the costs"] = nsae_of_costs(model, costs, data)
    return figures, history


EXPERIMENTS = (exact_bases, value_error, cost_error)


def main(folder=None):
    for experiment in EXPERIMENTS:
        figures, history = experiment()
        print(f"Online, {experiment.__name__.replace('_', ' ')}")
        for name, values in figures.items():
            words = [f"{v:.4g}" if isinstance(v, float) else v for v in values or ["none"]]
            print(f"  {name}: {', '.join(words)}")
        if folder:
            symidg.plot_history(history).savefig(Path(folder, f"online_{experiment.__name__}.png"))


if __name__ == "__main__":
    main(*sys.argv[1:2])
