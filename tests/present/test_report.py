"""The HTML report, read back with the standard library's parsers."""

import base64
import json
from html.parser import HTMLParser
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest
import support
import sympy as sp

import symidg

GAME = """
name = "lag"
states = ["x"]
drift = ["x"]
[[players]]
name = "pilot"
controls = ["u"]
input_matrix = [["1"]]
"""
T = np.linspace(0, 2, 101)
RUN = symidg.Demonstrations(np.exp(-2 * T), -3 * np.exp(-2 * T), T)


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.words = set(), [], []
        self.feed(path.read_text(encoding="utf-8"))
        self.text = " ".join(" ".join(self.words).split())
        images = [link.partition(",")[2] for link in self.links if link.startswith("data:")]
        self.figures = [ElementTree.fromstring(base64.b64decode(each)) for each in images]

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.words.append(data)


@pytest.fixture
def files(tmp_path):
    (tmp_path / "game.toml").write_text(GAME)
    return tmp_path / "game.toml", support.write_log(tmp_path / "run.csv", RUN, ("x", "u"))


def test_the_papers_report_is_complete_and_stands_alone(
    tmp_path, paper_result, paper_model, paper_data
):
    symidg.write_report(tmp_path / "report.html", paper_result, paper_model, paper_data)
    page = Page(tmp_path / "report.html")
    in_order = [
        f"ok Player 1, first {paper_result.players[0].message}",
        "ok Player 2, second",
        "Q₁ = x1² + x2²",
        "u1 = −0.5·x2·(cos(2·x1) + 2)",
        "Q[x1**2] 1 free 0.05572",  # 9 - 4√5
        "Q[x2**2] 1 determined",
        "Replaying 16000 samples",
    ]
    places = [page.text.index(words) for words in in_order]
    assert places == sorted(places)
    assert len(page.figures) == 5
    assert not page.tags & {"script", "link", "iframe"}
    assert all(link.startswith(("#", "data:")) for link in page.links)


def test_names_are_shown_as_they_are(tmp_path):
    names = ["</title><script>alert(1)</script>", r"<u>$\oops$&lt;", "$x_$位", "<i>", '"><s>']
    x, u, k = map(sp.Symbol, names[2:])
    player = symidg.Player(names[1], [u], [[1]])
    model = symidg.Game(names[0], [x], [k * x], [player], parameters={k: 1}).compile("casadi")
    symidg.write_report(tmp_path / "report.html", symidg.identify(model, RUN), model, RUN)
    page = Page(tmp_path / "report.html")
    assert not page.tags & {"script", "u", "i", "s"}
    assert all(name in page.text for name in names)
    labels = "".join(text for figure in page.figures for text in figure.itertext())
    assert names[1] in labels
    assert names[2] in labels


def test_a_loaded_result_gives_the_same_bytes_whatever_the_settings(cli, files, tmp_path):
    first, second = tmp_path / "first.html", tmp_path / "second.html"
    code, out, _ = cli("identify", *files, "--backend", "casadi", "--json", "--report", first)
    assert code == 0
    (tmp_path / "result.json").write_text(out)
    game = symidg.load_game(files[0])
    inputs = game.compile("casadi"), symidg.load_logs(game, files[1])
    with matplotlib.rc_context({"font.size": 30, "text.usetex": True}):
        symidg.write_report(second, symidg.load_result(tmp_path / "result.json"), *inputs)
        assert matplotlib.rcParams["font.size"] == 30
    assert first.read_bytes() == second.read_bytes()


def test_a_misfit_is_reported_as_one(cli, files, tmp_path):
    clipped = symidg.Demonstrations(RUN.x[0], np.maximum(RUN.u[0], -1), T)
    support.write_log(files[1], clipped, ("x", "u"))
    report = tmp_path / "report.html"
    options = "--backend", "casadi", "--no-verify", "--method", "paper", "--report", report
    assert cli("identify", *files, *options)[0] == 3
    text = Page(report).text
    assert "misfit Player 1, pilot" in text
    assert "Verification was skipped" in text
    assert "R[u] 1 determined" not in text
    assert "do not rely on this cost" in text


def test_the_result_outlives_a_report_that_fails(cli, files, tmp_path, monkeypatch):
    def fail(*_):
        raise symidg.InputError("Cannot write the report.")

    monkeypatch.setitem(vars(symidg), "write_report", fail)
    saved = tmp_path / "result.json"
    options = "--backend", "casadi", "--json", "-o", saved, "--report", tmp_path / "report.html"
    code, out, err = cli("identify", *files, *options)
    assert (code, err.splitlines()[-1]) == (2, "error: Cannot write the report.")
    assert json.loads(out) == json.loads(saved.read_text())


@pytest.mark.parametrize(
    ("name", "words"),
    [("run.csv", "named twice"), ("result.json", "named twice"), ("no/a.html", "does not exist")],
)
def test_a_bad_place_is_refused_before_the_work(cli, files, tmp_path, name, words):
    options = "-o", tmp_path / "result.json", "--report", tmp_path / name
    code, out, err = cli("identify", *files, *options)
    assert (code, out) == (2, "")
    assert words in err


def test_names_that_formulas_have_to_quote(tmp_path):
    player = symidg.Player("p", ["motor 1"], [[1]])
    model = symidg.Game("g", ["pos 2"], ["-`pos 2`"], [player]).compile("casadi")
    data = symidg.solve_nash(model, [([1], [3])]).simulate([[1]], [0, 0.5, 1])
    symidg.write_report(tmp_path / "report.html", symidg.identify(model, data), model, data)
    assert "pos 2" in (tmp_path / "report.html").read_text("utf-8")
