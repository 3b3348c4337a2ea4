"""Derive a cart-pole with sympy.physics.mechanics, and identify the costs of its two players.

A motor pushes the cart, and a person's hand steadies the pole. The true value functions are no
polynomials, so the bases are an approximation; near the upright position it is a close one.
"""

import numpy as np
import sympy as sp
from sympy.physics import mechanics

import symidg

position, angle, force, torque = mechanics.dynamicsymbols("s theta F tau")
cart_mass, pole_mass, length, gravity = sp.symbols("M m l g")

ground = mechanics.ReferenceFrame("ground")
pole = ground.orientnew("pole", "Axis", (angle, ground.z))
hinge = mechanics.Point("hinge")
hinge.set_vel(ground, position.diff() * ground.x)
tip = hinge.locatenew("tip", length * pole.y)
tip.v2pt_theory(hinge, ground, pole)

bodies = [mechanics.Particle("cart", hinge, cart_mass), mechanics.Particle("bob", tip, pole_mass)]
loads = [
    (hinge, force * ground.x),
    (pole, torque * ground.z),
    (tip, -pole_mass * gravity * ground.y),
]
lagrange = mechanics.LagrangesMethod(
    mechanics.Lagrangian(ground, *bodies), [position, angle], forcelist=loads, frame=ground
)
lagrange.form_lagranges_equations()

game = symidg.Game(
    name="cart_pole",
    states=[position, angle, position.diff(), angle.diff()],
    dynamics=lagrange.rhs(),
    parameters={cart_mass: 1.0, pole_mass: 0.3, length: 0.5, gravity: 9.81},
    domain=[(-0.2, 0.2), (-0.05, 0.05), (-0.2, 0.2), (-0.2, 0.2)],
    players=[
        symidg.Player("motor", [force], None, "polynomial(4)", "diagonal", ignores=["hand"]),
        symidg.Player("hand", [torque], None, "polynomial(4)", "diagonal", ignores=["motor"]),
    ],
)
model = game.compile()

truth = [symidg.Cost([1, 0], [10, 5, 2, 1]), symidg.Cost([0, 1], [1, 20, 0.5, 2])]
starts = np.random.default_rng(0).uniform(*np.transpose(game.domain), (24, 4))
data = symidg.solve_nash(model, truth).simulate(starts, np.arange(0, 2, 0.01))
result = symidg.identify(model, data)

if __name__ == "__main__":
    for player, cost in zip(result.players, truth, strict=True):
        print(f"{player.name}: {player.status}. {player.message}")
        print(
            f"  identified Q: {player.state_weights.round(3)}\n  true Q:       {cost.state_weights}"
        )
