"""generated/ holds the emitted code of the paper's example. Run this file to refresh it."""

import shutil
from pathlib import Path

import symidg
from symidg.build.compile import derived_program
from symidg.emit.casadi import casadi_source
from symidg.emit.export.c import c_files
from symidg.emit.export.subject import Subject
from symidg.emit.native import batch, runtime_sources

ROOT = Path(__file__).parents[1]
FOLDER = ROOT / "generated"


def emitted():
    program = derived_program(symidg.load_game(ROOT / "examples" / "paper.toml"))
    folders = {
        "native": batch(program).sources | runtime_sources(),
        "casadi": {"paper.py": casadi_source(program)},
        "c": c_files(Subject(program, single=False)),
    }
    return {
        f"{folder}/{name}": text
        for folder, files in folders.items()
        for name, text in files.items()
    }


def test_generated_code_is_fresh():
    files = [
        path for path in FOLDER.rglob("*") if path.is_file() and "__pycache__" not in path.parts
    ]
    stored = {path.relative_to(FOLDER).as_posix(): path.read_text("utf-8") for path in files}
    fresh = emitted()
    stale = sorted(name for name in stored | fresh if stored.get(name) != fresh.get(name))
    assert not stale, f"generated/ is stale in {stale}; refresh it with `make generated`"


if __name__ == "__main__":
    sources = emitted()
    shutil.rmtree(FOLDER, ignore_errors=True)
    for name, text in sources.items():
        (FOLDER / name).parent.mkdir(parents=True, exist_ok=True)
        (FOLDER / name).write_text(text, "utf-8")
