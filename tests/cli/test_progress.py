"""What a long command says on standard error. No test here depends on how long anything takes."""

import threading

import jax
import pytest

from jaxsim.cli import narrator
from jaxsim.cli.narrator import Narrator
from jaxsim.cli.output import print_json
from jaxsim.core.progress import Stage, open_stages


def said(*stages, until, work=lambda second, speaker: None):
    """The lines of a run on a false clock, by the second. `work` is called at each."""
    speaker, lines = Narrator(), {}
    speaker.stages += stages
    for second in range(1, until + 1):
        work(second, speaker)
        if line := speaker.line_at(second):
            lines[second] = line
    return lines


def test_a_quick_run_is_silent_and_a_long_one_speaks_ever_less_often():
    assert not said(until=3)
    lines = said(Stage("Reading a.csv"), until=3600)
    assert list(lines) == [4, 9, 18, 36, 72, 144, 288, *range(576, 3600, 300)]
    assert lines[72] == "[1:12] Reading a.csv."


def test_a_run_that_keeps_changing_its_stage_floods_no_log():
    def work(second, speaker):
        speaker.stages[1:] = [Stage(f"Step {second}")]

    assert 20 < len(said(until=3600, work=work)) < 70


def test_the_pace_leaves_out_compiling_and_resumed_draws():
    stage = Stage("Drawing", 10_000, "draws", done=4000, resumed=4000)

    def work(second, speaker):
        speaker.compiling[:] = ["event"] * (second <= 10)
        stage.done += 10 * (second > 10)

    lines = said(stage, until=14, work=work)
    assert "too early to say" in lines[4] and "Compiling" in lines[4]
    assert lines[14] == (
        "[0:14] Drawing: 4,040 of 10,000 draws, about 10 minutes left. For less, give a smaller -n."
    )


def test_before_any_draw_ends_the_steps_give_a_guess_until_it_is_overtaken():
    stage = Stage("Drawing", 100, "draws", seconds_per_step=1e-6, steps=1e6)
    lines = said(stage, until=72, work=lambda second, speaker: setattr(speaker.forecast, "cores", 2))
    assert "very roughly 46 seconds left" in lines[4] and "too early to say" in lines[72]


def test_a_stage_that_stalls_withdraws_its_estimate():
    stage = Stage("Drawing", 10, "draws")
    lines = said(stage, until=18, work=lambda second, speaker: setattr(stage, "done", min(second, 4)))
    assert "about 6 seconds left" in lines[4] and "longer than predicted" in lines[18]


def test_a_pilot_gives_this_try_and_the_most_that_may_follow():
    stage = Stage("A pilot", 64, "pairs", may_end_early=True, may_follow=6)
    assert said(stage, until=4, work=lambda second, speaker: setattr(stage, "done", second))[4] == (
        "[0:04] A pilot: 4 of 64 pairs, up to about 60 seconds left, "
        "and up to about 6 minutes more if it fails."
    )


def test_a_sweep_counts_the_settings_to_come():
    sweep, stage = Stage("Sweeping", 5, "settings"), Stage("Drawing", 20, "runs")
    assert said(sweep, stage, until=4, work=lambda second, speaker: setattr(stage, "done", second))[4] == (
        "[0:04] Sweeping: 0 of 5 settings, about 96 seconds left. "
        "Drawing: 4 of 20 runs, about 16 seconds left."
    )


def test_it_speaks_while_the_command_is_held_up_compiling(monkeypatch, capsys):
    heard, line_at = threading.Event(), Narrator.line_at

    def listening(self, now):
        if self.compiling and not heard.is_set():
            line = line_at(self, 100)
            heard.set()
            return line
        return None

    monkeypatch.setattr(Narrator, "line_at", listening)
    with narrator.narrating(), Stage("Fitting"):
        assert jax.jit(lambda: heard.wait(60))()
    assert capsys.readouterr() == ("", "[1:40] Fitting. Compiling, which usually takes seconds.\n")


def test_nothing_is_said_among_the_results():
    def work(second, speaker):
        token = open_stages.set(speaker.stages)
        print_json({})
        open_stages.reset(token)

    assert not said(until=10, work=work)


@pytest.fixture
def stages(monkeypatch):
    """Every stage that is entered."""
    entered, enter = [], Stage.__enter__
    monkeypatch.setattr(Stage, "__enter__", lambda stage: entered.append(stage) or enter(stage))
    return entered


def test_a_sweep_makes_its_stages_known(jaxsim, line, stages, tmp_path):
    assert jaxsim("sweep", line(), "core.service_rate", "2,3", "--within", "10%").code == 0
    assert [stage.doing for stage in stages] == [
        "Reading line.toml and its data", "Making the models", "Sweeping the pilots",
        *["A pilot for --within"] * 2, "Sweeping", *["Drawing"] * 2,
    ]  # fmt: skip
    assert all(stage.done == stage.total for stage in stages) and stages[-1].steps > 0


def test_measure_makes_its_pilot_and_its_writing_known(jaxsim, desk, stages, tmp_path):
    options = "-n", 4, "--length", 100, "--out", tmp_path / "a.csv"
    assert jaxsim("measure", desk("servers = 1", "room = 5"), *options).code == 0
    pilot = next(stage for stage in stages if stage.doing.startswith("A pilot of the steady state"))
    assert pilot.done == 64 and pilot.steps > 0 and pilot.may_follow > 0
    assert (stages[-1].doing, stages[-1].done) == ("Writing a.csv", 4)
