"""``symidg learn``, and the online examples."""

import io
import json
import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
import support

import symidg

GAME = support.PAPER_FILE


@pytest.fixture(scope="module")
def log(tmp_path_factory, paper_data):
    return support.write_log(tmp_path_factory.mktemp("logs") / "paper.csv", paper_data)


class Pipe(io.BytesIO):
    def read1(self, size):
        return super().read1(min(size, 1 << 16))


def piped(monkeypatch, content):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(Pipe(content)))


@pytest.mark.parametrize("law", ["rls", "paper"])
def test_it_ends_with_the_learners_result(cli, log, tmp_path, paper_model, paper_data, law):
    saved, picture = tmp_path / "result.json", tmp_path / "history.svg"
    drawn = ["--plot", picture] if law == "rls" else []
    code, out, _ = cli("learn", GAME, log, "--law", law, "--json", "-o", saved, *drawn)
    assert code == 0 and json.loads(out) == json.loads(saved.read_text())
    learner = symidg.Learner(paper_model, law)
    learner.replay(paper_data)
    for ours, theirs in zip(symidg.load_result(saved).costs, learner.costs, strict=True):
        np.testing.assert_allclose(ours.weights, theirs.weights, atol=1e-9)
    assert not drawn or "<svg" in picture.read_text()


def test_resuming_is_like_reading_on(cli, log, tmp_path):
    state, common = tmp_path / "state.npz", ["--law", "paper", "--json", "--no-verify"]
    cli("learn", GAME, log, *common, "--checkpoint", state)
    resumed = cli("learn", GAME, log, *common, "--resume", state, "--checkpoint", state)
    assert resumed == cli("learn", GAME, log, log, *common)
    code, _, err = cli("learn", GAME, log, "--law", "rls", "--resume", state)
    assert code == 2 and "another --law" in err


def test_a_log_without_times(cli, tmp_path, paper_data):
    rows = np.hstack([np.vstack(paper_data.x), np.vstack(paper_data.u)])
    np.savetxt(log := tmp_path / "log.csv", rows, delimiter=",", header="x1,x2,u1,u2", comments="")
    code, _, err = cli("learn", GAME, log, "--no-verify")
    assert code == 0 and "no times" not in err
    code, _, err = cli("learn", GAME, log, "--no-verify", "--law", "paper")
    assert code == 0 and "no times" in err


def test_a_stream_keeps_json_apart_from_its_estimates(cli, log, monkeypatch):
    piped(monkeypatch, log.read_bytes())
    code, out, err = cli("learn", GAME, "-", "--json", "--no-verify")
    assert code == 0 and json.loads(out)["samples"] == 16_000 and "first: R = [1 1]" in err


def test_a_stream_that_goes_bad_keeps_what_was_learned(cli, log, monkeypatch):
    piped(monkeypatch, log.read_bytes() + b"1,2,three,4,5\n1,2,3,4,5\n")
    code, out, err = cli("learn", GAME, "-", "--json", "--no-verify")
    assert code == 2 and "three" in err and json.loads(out)["players"][0]["status"] == "ok"


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        (["-", "-"], "only once"),
        (["--forgetting-time", "-1"], "positive"),
        (["--dt", "nan"], "dt must be"),
        (["--plot", "history.doc"], "picture format"),
        (["--resume", "absent.npz"], "Cannot read"),
        (["--checkpoint", GAME], "would be overwritten"),
    ],
)
def test_bad_arguments(cli, log, arguments, complaint):
    code, out, err = cli("learn", GAME, log, *arguments)
    assert (code, out) == (2, "") and complaint in err


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_a_live_pipe_prints_as_it_goes_and_survives_a_stop(log, tmp_path, paper_model, stop):
    saved, state = tmp_path / "result.json", tmp_path / "state.npz"
    outputs = ["-o", saved, "--checkpoint", state]
    with subprocess.Popen(
        [sys.executable, "-m", "symidg", "learn", GAME, "-", *outputs, "--no-verify"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        env={**os.environ, "PYTHONPATH": str(support.ROOT)},
        # A shell starts background jobs with the signal ignored.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        process.stdin.write(b"".join(log.read_bytes().splitlines(keepends=True)[:301]))
        process.stdin.flush()
        assert b"first: R = [" in process.stdout.readline()
        time.sleep(0.2)  # Python misses a signal that comes just as it starts to wait
        process.send_signal(stop)
        assert process.wait(20) == 0
        assert b"interrupted" in process.stderr.read()
    assert symidg.load_result(saved).ok
    assert symidg.Learner.load(paper_model, state).samples == symidg.load_result(saved).samples > 0


def test_it_says_why_nothing_was_replayed(cli, log):
    code, out, _ = cli("learn", GAME, log)
    assert code == 0 and "A learner keeps no samples" in " ".join(out.split())


def test_shared_steering_follows_the_driver_within_five_forgetting_times():
    script = support.example("shared_steering")
    learner, history = script["follow"]()
    change, memory = script["CHANGE"], script["FORGETTING_TIME"]
    spans = {
        "ATTENTIVE": (history.t > memory) & (history.t <= change),
        "DISTRACTED": history.t >= change + 5 * memory,
    }
    for name, span in spans.items():
        for weights, truth in zip(history.weights, script[name], strict=True):
            assert abs(weights[span, 2:5] / truth.state_weights - 1).max() < 0.03
    assert learner.result().ok


def test_the_papers_online_experiments():
    script = support.example("paper_experiments")
    exact, value, cost = (
        script[f"online_{name}"]() for name in ("exact_bases", "value_error", "cost_error")
    )
    np.testing.assert_allclose(exact["alpha"], [2, 2], atol=1e-2)
    assert all(np.less(exact["NSAE (x, u)"], [4.678, 4.668]))  # the paper's
    assert 0.25 < value["policy weights"][0] < 0.75
    assert value["policy weights"][1] == pytest.approx(0.5, abs=1e-3)
    # The second player's cost rests on wherever the first one's policy happened to stop.
    assert value["status"] == ["misfit", "misfit"] and cost["status"] == ["misfit", "ok"]
