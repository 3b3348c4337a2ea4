"""The function and the command: what they take, and what they do to a folder."""

import errno
import json
import os
import runpy
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import support
from export_support import contents, run, spring
from numpy.testing import assert_allclose

import symidg
from symidg.present.export import TARGETS
from symidg.present.export_folder import MANIFEST, write_folder

OLD = {"README.md": b"old", "src/a.c": b"old a", "old/b.c": b"old b"}
NEW = {"README.md": b"new", "src/a.c": b"new a", "new/c.c": b"new c"}


@pytest.fixture(scope="module")
def spring_result():
    """Identified at k = 3, where u = -2x is the optimum of Q = 16x²."""
    x = np.linspace(1, 2, 50)[:, None]
    model = spring().compile("casadi").with_parameters(k=3)
    return symidg.identify(model, symidg.Demonstrations(x, -2 * x))


def test_every_target_is_the_same_from_run_to_run(paper_result, tmp_path):
    paper_result.save(tmp_path / "result.json")
    for target in TARGETS:
        symidg.export(support.paper_game(), target, tmp_path / "here" / target, costs=paper_result)
    script = (
        f"import symidg\nfor target in {list(TARGETS)[::-1]}:\n"
        f"    game = symidg.load_game({str(support.PAPER_FILE)!r})\n"
        "    symidg.export(game, target, f'my models/é/{target}', costs='result.json')"
    )
    elsewhere = {"SYMIDG_CACHE_DIR": str(tmp_path / "cache"), "PYTHONHASHSEED": "1", "TZ": "UTC-9"}
    run(sys.executable, "-c", script, cwd=tmp_path, PYTHONPATH=str(support.ROOT), **elsewhere)
    assert contents(tmp_path / "here") == contents(tmp_path / "my models" / "é")


@pytest.mark.parametrize("way", ["result", "file", "costs", "pairs", "weights file"])
def test_costs_in_any_form_and_with_no_compiler(way, spring_result, tmp_path, monkeypatch):
    monkeypatch.setenv("CC", str(tmp_path / "missing"))
    file, game = tmp_path / "costs.json", spring()
    if way == "weights file":
        players = [{"control_weights": [1], "state_weights": [16]}]
        file.write_text(json.dumps({"players": players, "parameters": {"k": 3}}))
    else:
        spring_result.save(file)
    if way in ("costs", "pairs"):
        game = game.compile("casadi").with_parameters(k=3)
    given = {"result": spring_result, "costs": spring_result.costs, "pairs": [([1], [16])]}
    symidg.export(game, "casadi", tmp_path, costs=given.get(way, file))
    module = runpy.run_path(str(tmp_path / "spring.py"))
    assert_allclose(list(module["DEFAULTS"].values()), [[3], [1], [16], [2], [2]], rtol=1e-7)
    assert float(module["default_closed_loop"](1)) == pytest.approx(-5)


def test_the_command_lists_its_files_and_warns_of_doubt(cli, paper_result, tmp_path):
    doubtful = replace(paper_result.players[1], status="misfit", message="Add a term.")
    replace(paper_result, players=(paper_result.players[0], doubtful)).save(tmp_path / "r.json")
    options = ["--target", "c", "--dtype", "float32", "--costs", tmp_path / "r.json"]
    code, out, err = cli("export", support.PAPER_FILE, *options, "-o", tmp_path / "out")
    assert code == 0
    assert "second is misfit. Add a term." in err
    assert "first" not in err
    written = set(contents(tmp_path / "out")) - {MANIFEST}
    assert {str(tmp_path / "out" / name) for name in written} == set(out.splitlines())
    assert "typedef float paper_real" in (tmp_path / "out/include/paper.h").read_text()

    code, _, err = cli("export", support.PAPER_FILE, *options[:2], "-o", tmp_path / "r.json")
    assert (code, "not a folder" in err) == (2, True)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"target": "casady"}, "Did you mean 'casadi'"),
        ({"dtype": "float16"}, "Unknown dtype"),
        ({"target": "casadi", "dtype": "float32"}, "float64 only"),
        ({"game": "game.toml"}, "load_game"),
        ({"folder": None}, "must be a path"),
        ({"costs": "missing.json"}, "Cannot read"),
        ({"costs": [symidg.Cost([1], [1, 2])]}, "state_weights of player 'p'"),
        ({"costs": [symidg.Cost([1], [1e40], [1e20])], "dtype": "float32"}, "too large"),
    ],
)
def test_bad_input_writes_nothing(changes, words, tmp_path):
    with pytest.raises(symidg.InputError, match=words):
        symidg.export(**{"game": spring(), "target": "c", "folder": tmp_path / "out"} | changes)
    assert not list(tmp_path.iterdir())


def test_the_result_of_another_game_is_refused(paper_result, tmp_path):
    with pytest.raises(symidg.InputError, match="players are not those"):
        symidg.export(spring(), "c", tmp_path, costs=paper_result)
    reordered = support.paper_game(value_basis=["x2**2", "x1*x2", "x1**2"])
    with pytest.raises(symidg.InputError, match="value_basis of player 'first'"):
        symidg.export(reordered, "c", tmp_path, costs=paper_result)


def files_in(folder):
    return {name: content for name, content in contents(folder).items() if name != MANIFEST}


def test_only_its_own_files_are_replaced_or_removed(tmp_path):
    write_folder(tmp_path, OLD | {"same": b"same", "edited": b""})
    (tmp_path / "src/mine.c").write_bytes(b"mine")
    (tmp_path / "edited").write_bytes(b"mine")
    before = (tmp_path / "same").stat()
    with pytest.warns(symidg.SymidgWarning, match="Kept edited"):
        write_folder(tmp_path, NEW | {"same": b"same"})
    assert files_in(tmp_path) == NEW | {"same": b"same", "src/mine.c": b"mine", "edited": b"mine"}
    assert (tmp_path / "same").stat().st_ino == before.st_ino
    assert not (tmp_path / "old").exists()


def link(path, target):
    path.rename(target)
    path.symlink_to(target)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda out: (out / "src/a.c").write_text("mine"), r"src/a.c \(edited"),
        (lambda out: (out / MANIFEST).unlink(), r"README.md \(not from an earlier export"),
        (lambda out: (out / MANIFEST).write_text("[1]"), "not a list of exported files"),
        (lambda out: link(out / MANIFEST, out.parent / "moved"), "not a list of exported files"),
        (lambda out: link(out / "README.md", out.parent / "moved"), "README.md is a symbolic"),
        (lambda out: link(out / "src", out.parent / "moved"), "src is a symbolic"),
        (lambda out: (out / "new").symlink_to("nowhere"), "new is a symbolic"),
        (lambda out: (out / "new").write_text("mine"), "new is not a folder"),
        (lambda out: (out / "new/c.c").mkdir(parents=True), "new/c.c is not a file"),
    ],
)
def test_a_refusal_changes_nothing(change, words, tmp_path):
    write_folder(tmp_path / "out", OLD)
    change(tmp_path / "out")
    before = contents(tmp_path)
    with pytest.raises(symidg.InputError, match=words):
        write_folder(tmp_path / "out", NEW)
    assert contents(tmp_path) == before


def test_the_manifest_has_no_say_outside_its_folder(tmp_path):
    out, outside = tmp_path / "out", tmp_path / "outside"
    write_folder(out, OLD)
    outside.write_bytes(OLD["README.md"])
    stored = json.loads((out / MANIFEST).read_text())
    names = ["../outside", "src/../../outside", str(outside)]
    stored["files"] |= dict.fromkeys(names, stored["files"]["README.md"])
    (out / MANIFEST).write_text(json.dumps(stored))
    write_folder(out, NEW)
    assert (outside.read_bytes(), files_in(out)) == (OLD["README.md"], NEW)


def fail_after(count, original, error):
    calls = iter(range(count))

    def failing(*arguments):
        if next(calls, None) is None:
            raise error
        return original(*arguments)

    return failing


@pytest.mark.parametrize("count", range(5))
def test_a_full_disk_keeps_the_old_export(count, tmp_path, monkeypatch):
    write_folder(tmp_path, OLD)
    before = contents(tmp_path)
    full = OSError(errno.ENOSPC, "No space left on device")
    monkeypatch.setattr(os, "fsync", fail_after(count, os.fsync, full))
    with pytest.raises(symidg.InputError, match="No space left"):
        write_folder(tmp_path, NEW)
    assert contents(tmp_path) == before


@pytest.mark.parametrize("count", range(5))
def test_any_export_can_follow_an_interrupted_one(count, tmp_path, monkeypatch):
    write_folder(tmp_path, OLD)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Path, "replace", fail_after(count, Path.replace, KeyboardInterrupt))
        write_folder(tmp_path, NEW)
    third = {"README.md": b"third", "src/a.c": b"third"}
    write_folder(tmp_path, third)
    assert files_in(tmp_path) == third
