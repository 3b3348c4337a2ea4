"""Results are immutable, readable, and survive storage."""

import dataclasses
import json
import pickle

import numpy as np
import pytest
import support
from numpy.testing import assert_allclose

import symidg


def test_results_are_immutable(paper_result):
    player = paper_result.players[0]
    with pytest.raises(dataclasses.FrozenInstanceError):
        player.status = "misfit"
    for array in (
        player.state_weights,
        player.solution_set.directions,
        paper_result.policy_weights,
    ):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 1


def test_results_print_as_equations(paper_result):
    lines = [line.strip() for line in str(paper_result).splitlines()]
    expected = [
        "Q_1 = x1**2 + x2**2",
        "R_12 = 1",
        "V_2 = 0.25*x1**2 + 0.5*x2**2",
        "u1 = -0.5*x2*(cos(2*x1) + 2)",
    ]
    assert set(expected) <= set(lines)
    assert "Q_{1} &= x_{1}^{2} + x_{2}^{2}" in paper_result._repr_latex_()


@pytest.mark.parametrize("kind", ["clean", "noisy", "auto", "misfit", "underexcited", "unverified"])
def test_results_survive_storage(paper_data, tmp_path, kind):
    basis = {"auto": "auto", "misfit": ["x1**2"]}.get(kind, "quadratic")
    data = {
        "noisy": support.with_noise(paper_data, 0),
        "underexcited": symidg.Demonstrations([[0, 1]], [[-1.5, -1]]),
    }.get(kind, paper_data)
    model = support.paper_game(cost_basis=basis).compile()
    result = symidg.identify(model, data, verify=kind != "unverified")
    assert result.ok or "is unique" not in str(result)
    result.save(tmp_path / "result.json")
    json.loads((tmp_path / "result.json").read_text(), parse_constant=pytest.fail)
    for copy in (symidg.load_result(tmp_path / "result.json"), pickle.loads(pickle.dumps(result))):
        assert (copy.to_json(), str(copy)) == (result.to_json(), str(result))
        sets = [each.players[0].solution_set for each in (copy, result)]
        assert_allclose(sets[0].draw(1)[0].weights, sets[1].draw(1)[0].weights)
    assert [file.name for file in tmp_path.iterdir()] == ["result.json"]


def test_a_stored_result_of_format_1_opens_whole():
    file = support.ROOT / "tests" / "stored" / "result-format-1.json"
    result = symidg.load_result(file)
    stored = json.loads(file.read_text())
    players = [
        player
        | {"findings": [], "degrees": [], "weights_by_degree": [], **dict.fromkeys("QRNP")}
        | {"delay": 0, "delay_interval": [0, 0], "feedforward": [], "feedforward_weights": [[]]}
        for player in stored["players"]
    ]
    assert json.loads(result.to_json()) == stored | {
        "format": 2,
        "corrections": [],
        "signals": {},
        "parameter_intervals": {},
        "players": players,
    }
    assert_allclose(
        result.players[0].solution_set.ranges[3], -4 + 2 * np.sqrt(5) * np.array([-1, 1]), atol=1e-6
    )


def test_a_stored_result_of_format_2_opens_whole():
    file = support.ROOT / "tests" / "stored" / "result-format-2.json"
    result = symidg.load_result(file)
    assert json.loads(result.to_json()) == json.loads(file.read_text())
    assert result.players[0].findings == ("sampling", "untested")
    assert str(result.corrections[0]).startswith("u1: held for 0.05 s")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (None, "Cannot read"),
        ("{", "not a result"),
        ("[1]", "not a result"),
        ('{"format": 3}', "format 3.*upgrade"),
        ('{"format": 1}', "lacks the key"),
    ],
)
def test_bad_result_files(tmp_path, content, message):
    if content:
        (tmp_path / "bad.json").write_text(content)
    with pytest.raises(symidg.InputError, match=message):
        symidg.load_result(tmp_path / "bad.json")


def test_a_failed_save_keeps_the_old_file(paper_result, tmp_path, monkeypatch):
    def full_disk(_):
        raise OSError(28, "No space left on device")

    (tmp_path / "result.json").write_text("old")
    monkeypatch.setattr("os.fsync", full_disk)
    with pytest.raises(symidg.InputError, match=r"result\.json: No space left"):
        paper_result.save(tmp_path / "result.json")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_small_weights_of_large_states_are_printed():
    a, b, q = np.diag([-1.0, -2]), np.ones((2, 1)), np.diag([3.0, 5])
    plain = support.LinearGame(a, [b], [q], [np.ones(1)], np.zeros((1, 2)))
    units = np.array([1e-4, 1e4])
    gain = plain.best_response(0, plain.costs()[0]) / units
    game = support.LinearGame(a, [b * units[:, None]], [], [], gain)
    result = symidg.identify(game.declare("diagonal").compile("casadi"), game.runs(np.diag(units)))
    assert "Q_1 = 3e+08*x1**2 + 5e-08*x2**2" in str(result)
