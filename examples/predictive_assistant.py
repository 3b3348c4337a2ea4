"""Identify a driver's cost, then steer with a model-predictive assistant that knows it.

The controller uses only the exported CasADi module: the dynamics and the driver's policy to
predict, and the identified costs and value functions as its objective.
"""

import runpy
import tempfile
from pathlib import Path
from types import SimpleNamespace

import casadi as ca
import numpy as np

import symidg

DT, HORIZON, MOST_TORQUE = 0.05, 20, 1.5
DRIVER, ASSISTANT = 0, 1
#: Only the recording is made from these; the controller never sees them.
TRUTH = [symidg.Cost([1, 0], [12, 800, 30]), symidg.Cost([0, 1], [4, 400, 20])]


def identify(game):
    """The result, and the equilibrium that was recorded."""
    model = game.compile()
    habits = symidg.solve_nash(model, TRUTH)
    data = habits.simulate([(0.5, 0, 0), (0, 0.03, 0), (0, 0, 0.3)], np.arange(0, 4, 0.01))
    return symidg.identify(model, data), habits


def exported(game, result):
    """Where the folder is kept, this is `import shared_steering`."""
    with tempfile.TemporaryDirectory() as folder:
        symidg.export(game, "casadi", folder, costs=result)
        return SimpleNamespace(**runpy.run_path(f"{folder}/shared_steering.py"))


def stepper(car, driver):
    """The next state and both players' costs, after a step with the motor's torque held."""
    x, motor = ca.SX.sym("x", 3), ca.SX.sym("motor")
    u = ca.vertcat(driver(x), motor)
    rates = {"ode": car.default_dynamics(x, u), "quad": car.default_running_cost(x, u)}
    integrator = ca.integrator(
        "step", "rk", {"x": x, "p": motor, **rates}, 0, DT, {"simplify": True}
    )
    return integrator.factory("step", ["x0", "p"], ["xf", "qf"]).expand()


def controller(car, care, most_torque=MOST_TORQUE):
    """From the state to the motor's torque. ``care`` is what the driver's cost counts for."""
    step = stepper(car, lambda x: car.default_policy(x)[DRIVER])
    shares = ca.DM([care, 1])
    opti = ca.Opti()
    now, x, motor = opti.parameter(3), opti.variable(3, HORIZON + 1), opti.variable(HORIZON)
    cost = ca.dot(shares, car.default_value(x[:, -1]))
    for k in range(HORIZON):
        following, costs = step(x[:, k], motor[k])
        opti.subject_to(x[:, k + 1] == following)
        cost += ca.dot(shares, costs)
    opti.subject_to([x[:, 0] == now, opti.bounded(-most_torque, motor, most_torque)])
    opti.minimize(cost)
    quiet = {"print_level": 0, "sb": "yes"}
    opti.solver("ipopt", {"print_time": False, "expand": True}, quiet)
    return opti.to_function("assistant", [now], [motor[0]])


def drive(car, habits, assistant, start=(1.0, 0, 0), steps=60):
    """The driver's cost of getting back to the lane's centre, and the motor's greatest torque."""
    step = stepper(car, lambda x: -ca.dot(ca.DM(habits.gains[DRIVER]), x))
    x, cost, peak = ca.DM(start), 0.0, 0.0
    for _ in range(steps):
        motor = float(assistant(x))
        x, costs = step(x, motor)
        cost, peak = cost + float(costs[DRIVER]), max(peak, abs(motor))
    return cost, peak


game = symidg.load_game(Path(__file__).with_name("shared_steering.toml"))
result, habits = identify(game)
car = exported(game, result)
outcomes = {
    "as recorded": drive(car, habits, lambda x: car.default_policy(x)[ASSISTANT]),
    "predictive": drive(car, habits, controller(car, care=1.0)),
}

if __name__ == "__main__":
    print("The driver's state weights:", result.players[DRIVER].state_weights.round(3))
    print("assistant     driver's cost   peak motor torque (N m)")
    for name, (cost, peak) in outcomes.items():
        print(f"{name:12} {cost:14.2f} {peak:25.2f}")
