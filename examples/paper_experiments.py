"""The experiments of Karg, Varga and Hohmann (2024); docs/paper.md has their figures."""

from pathlib import Path

import numpy as np
from scipy.integrate import solve_ivp

import symidg

GAME = symidg.load_game(Path(__file__).with_name("paper.toml"))
COSTS = [symidg.Cost([2, 2], [2, 0, 2]), symidg.Cost([1, 1], [1, 0, 1])]
STARTS = [(3, 1), (1, 3), (-3, 1), (-1, 3), (3, -1), (1, -3), (-3, -1), (-1, -3)]
TIMES = np.arange(2000) * 1e-3


def with_bases(value_basis="quadratic", cost_bases=("quadratic", "quadratic")):
    players = [
        symidg.Player(each.name, each.controls, each.input_matrix, value_basis, cost_basis)
        for each, cost_basis in zip(GAME.players, cost_bases, strict=True)
    ]
    return symidg.Game(GAME.name, GAME.states, GAME.drift, players, domain=GAME.domain).compile()


def record(model, policy):
    """Runs of any policy, such as one that no value basis holds."""

    def rate(_, flat):
        x = flat.reshape(-1, 2)
        return model.dynamics(x, policy(x)).ravel()

    options = {"method": "DOP853", "t_eval": TIMES, "rtol": 1e-12, "atol": 1e-13}
    states = solve_ivp(rate, TIMES[[0, -1]], np.ravel(STARTS), **options).y
    runs = list(states.reshape(len(STARTS), 2, -1).swapaxes(1, 2))
    return symidg.Demonstrations(runs, [policy(x) for x in runs], TIMES)


def nsae(data, reproduced):
    """The paper's normalised sums of absolute errors, for the states and for the controls."""
    pairs = [
        (np.vstack(getattr(data, name)), np.vstack(getattr(reproduced, name))) for name in "xu"
    ]
    return np.array([(abs(found - true).sum(0) / abs(true).max(0)).sum() for true, found in pairs])


def true_runs(model, ripple=0.0):
    """The equilibrium's runs, with ``ripple * sin(x2**2)`` added to player 1's value function."""
    equilibrium = symidg.solve_nash(model, COSTS)

    def policy(x):
        gain = 1 + ripple * np.cos(x[:, 1:] ** 2) * [1, 0]
        return gain * equilibrium.policy(x)

    return record(model, policy)


def figures(result):
    first, check = result.players[0], result.verification
    return {
        "status": first.status,
        "policy weights": result.policy_weights,
        "alpha": first.control_weights,
        "beta": first.state_weights,
        "theta": first.value_weights,
        "NSAE (x, u)": np.array([check.nsae_states, check.nsae_controls], float),
    }


def exact_bases():
    model = with_bases()
    result = symidg.identify(model, true_runs(model), method="paper")
    first = result.players[0]
    (direction,) = first.solution_set.directions
    shifted = first.cost.weights + 0.714 * direction
    return figures(result) | {"null direction": direction, "beta at w = 0.714": shifted[2:5]}


def value_error():
    data = true_runs(with_bases(), ripple=0.5)
    model = with_bases(value_basis="diagonal")
    result = symidg.identify(model, data, method="paper")
    fitted = record(model, lambda x: model.policy(x, result.policy_weights))
    return figures(result) | {"NSAE of the fitted policy": nsae(data, fitted)}


def cost_error():
    """The paper adds x1**4/5 to player 1's HJB equation, and leaves the data as they are.

    No game states that, so the least-squares problem is set up here from the model's rows.
    """
    model = with_bases()
    data = true_runs(model)
    policy_weights = symidg.identify(model, data, method="paper", verify=False).policy_weights
    grid = np.mgrid[-10:11, -10:11].reshape(2, -1).T
    rows = model.hjb_rows(grid, policy_weights)
    reduced = policy_weights[:2] / np.linalg.norm(policy_weights[:2])
    target = -rows[:, 6:] @ reduced - grid[:, 0] ** 4 / 5
    weights = np.linalg.lstsq(rows[:, :6], target, rcond=1e-10)[0]
    costs = [symidg.Cost(weights[:2], weights[2:5]), COSTS[1]]
    equilibrium = symidg.solve_nash(model, costs, start=policy_weights, strict=False)
    return {
        "alpha": weights[:2],
        "beta": weights[2:5],
        "policy iteration converged": equilibrium.converged,
        "HJB residuals": equilibrium.hjb_residuals,
        "NSAE (x, u)": nsae(data, equilibrium.simulate(STARTS, TIMES)),
    }


def missing_term():
    """What symidg says of a cost basis that is too small, and of its cure."""
    data = true_runs(with_bases())
    short, cured = (
        symidg.identify(with_bases(cost_bases=[basis] * 2), data).players[0]
        for basis in (["x1**2", "x1*x2"], "auto")
    )
    return {"status": short.status, "missing": short.missing_terms, 'with "auto"': cured.status}


def learn(model, data, **options):
    """The paper's laws with its probing sines. It gives no rates, so these are the defaults."""
    learner = symidg.Learner(model, "paper", frequencies=(0.5, 5), **options)
    history = learner.replay(data, every=10)
    costs = [(cost.control_weights, cost.state_weights[:3]) for cost in learner.costs]
    model = with_bases()
    found = {
        "status": [player.status for player in learner.result().players],
        "policy weights": learner.policy_weights,
        "alpha": costs[0][0],
        "beta": costs[0][1],
        "NSAE (x, u)": nsae(
            data, symidg.solve_nash(model, costs, strict=False).simulate(STARTS, TIMES)
        ),
    }
    return found, history


def online_exact_bases():
    model = with_bases()
    data = true_runs(model)
    found, history = learn(model, data)
    members = symidg.identify(model, data, "paper", verify=False).players[0].solution_set
    offsets = history.weights[0][[599, -1]] - members.point
    offsets -= offsets @ members.directions.T @ members.directions
    return found | {"distance from the set at 6 s and 16 s": np.linalg.norm(offsets, axis=1)}


def online_value_error():
    """The first policy never stands still, so the stopping rule is given a loose tolerance."""
    model, data = with_bases(value_basis="diagonal"), true_runs(with_bases(), ripple=0.5)
    found, _ = learn(model, data, window=1, tolerance=0.1)
    fitted = record(model, lambda x: model.policy(x, found["policy weights"]))
    return found | {"NSAE of the fitted policy": nsae(data, fitted)}


def online_cost_error():
    """Bounds hold the weight of x1**4 at 1/5, so that nothing can cancel it."""
    model = with_bases(cost_bases=[["x1**2", "x1*x2", "x2**2", "x1**4"], "quadratic"])
    held = {"first": {"Q[x1**4]": (0.2, 0.2)}}
    found, history = learn(model, true_runs(with_bases()), bounds=held)
    late = history.weights[0][history.t > 6, 0]
    return found | {"range of alpha_11 after 6 s": np.array([late.min(), late.max()])}


if __name__ == "__main__":
    offline = (exact_bases, value_error, cost_error, missing_term)
    for experiment in (*offline, online_exact_bases, online_value_error, online_cost_error):
        print(experiment.__name__.replace("_", " ").capitalize())
        for name, value in experiment().items():
            if isinstance(value, np.ndarray):
                value = ", ".join(f"{each:.5g}" for each in value.round(12) + 0)
            print(f"  {name}: {value}")
