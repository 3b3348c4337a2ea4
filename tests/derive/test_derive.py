"""Reduced bases, structural ranks and automatic cost bases."""

import pytest
import support

import symidg
from symidg.build.compile import derived_program


def program(column, value_basis="quadratic", cost_basis="quadratic", drift=("-a", "-b"), **options):
    player = symidg.Player("p", ["u"], [[entry] for entry in column], value_basis, cost_basis)
    return derived_program(symidg.Game("g", ["a", "b"], drift, [player], **options))


@pytest.mark.parametrize(
    ("column", "value_basis", "options", "reduced", "rank"),
    [
        ([0, 1], "quadratic", {}, (1, 2), 2),
        ([1, 1], "quadratic", {}, (0, 1, 2), 2),
        (["sin(a)**2 + cos(a)**2 - 1", 1], "quadratic", {}, (1, 2), 2),
        (["sin(2*a + b) - sin(2*a)*cos(b) - cos(2*a)*sin(b)", 1], "quadratic", {}, (1, 2), 2),
        (["-b", "a"], ["a**2 + b**2", "a*b"], {}, (1,), 1),
        ([1e-15, 1], "diagonal", {}, (0, 1), 2),
        (["k", 1], "diagonal", {"parameters": {"k": 0}}, (0, 1), 2),
        (["max(a - 40, 0)", 1], "diagonal", {}, (0, 1), 2),
        (["max(a - 4e6, 0)", 1], "diagonal", {"domain": {"a": [0, 5e6]}}, (0, 1), 2),
        ([1, 2], "polynomial(6)", {}, tuple(range(25)), 20),
    ],
)
def test_reduced_basis_and_rank(column, value_basis, options, reduced, rank):
    derived = program(column, value_basis, **options)
    assert derived.players[0].reduced == reduced
    assert len(derived.controls[0].terms) == rank


def test_a_control_that_changes_nothing():
    with pytest.raises(symidg.InputError, match="control u of player 'p' changes no function"):
        program([0, 1], ["a**2"])


def test_automatic_bases():
    def terms(derived):
        return [term.text for term in derived.players[0].cost_basis]

    assert terms(program([1, 2], cost_basis="auto", drift=["b", "a - b"])) == [
        "a**2",
        "a*b",
        "b**2",
    ]
    pendulum = terms(program([0, 1], cost_basis="auto", drift=["b", "-sin(a)"]))
    assert set(pendulum) == {"a**2", "a*b", "b**2", "a*sin(a)", "b*sin(a)"}
    assert len(terms(derived_program(support.paper_game(cost_basis="auto")))) == 9


def test_an_automatic_basis_that_is_too_large():
    player = symidg.Player("p", ["u"], [[1]] * 8, "polynomial(4)", "auto")
    game = symidg.Game("g", [f"x{i}" for i in range(8)], [0] * 8, [player])
    with pytest.raises(symidg.InputError, match=r"auto.*over 1000 terms"):
        game.compile()


def test_deeply_shared_expressions_derive():
    nested = "a"
    for _ in range(19):
        nested = f"sqrt({nested} + 1)^3/9"
    assert len(program([0, nested]).controls[0].terms) == 2


def test_the_cache_keeps_a_terms_spelling():
    for spelling in ("a**2/2", "0.5*a**2"):
        assert program([1, 0], cost_basis=[spelling]).players[0].cost_basis[0].text == spelling
