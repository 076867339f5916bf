import csv
import html
import re
import shlex

import pytest

from tests.cli.test_sweep_service import CENTRE, SURE, erlang_a

FIVE = (*CENTRE, "room =", "servers = 5\nroom =", 'kind = "queue"', 'kind = "queue"\ntime_unit = "minutes"')
SHORT = "--length", 500, "-n", 128


def test_two_files_and_set_give_the_same_differences(jaxsim, desk, tmp_path):
    other = desk(*FIVE, "rate = 4", "rate = 5", "mean = 1.0", "mean = 0.5").rename(tmp_path / "other.toml")
    changes = "--set", "arrivals.rate=+25%", "--set", "=<b>.service.mean = -30s"
    by_set, by_file = (
        jaxsim("compare", desk(*FIVE), *x, *SHORT, *SURE, "--json") for x in (changes, [other])
    )
    assert by_set.json == by_file.json
    # With services twice as quick, patience is twice as long in their terms.
    before, after = erlang_a(5), erlang_a(5, rate=2.5, impatience=0.25)
    truth = after["abandoned"] / after["all"] - before["abandoned"] / before["all"]
    found = by_set.result("abandoned", "=<b>")
    assert found["low"] < truth < found["high"] < 0
    assert found.keys() == by_set.json["first"][0].keys() and "no warm-up bias" in by_set.json["promise"]


def test_its_page_opens_with_the_answer_and_repeats_and_names_stay_text(jaxsim, desk, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    line = "compare", desk(*FIVE), "--set", "servers=6", *SHORT, "--answer-within", "20s"
    printed = jaxsim(*line, "--out", "a.csv", "--report", "a.html").out
    page = (tmp_path / "a.html").read_text()
    first, *_ = paragraphs = re.findall(r'<p class="(\w+)">(.*?)</p>', page[: page.index("<h2>")])
    assert (
        first[1].startswith("Service level rises")
        and first[1] in printed
        and "in the long run" in paragraphs[-1][1]
    )
    assert "<b>" not in page and "within 20 s" in printed and "servers goes from 5 to 6" in printed
    assert {row["station"] for row in csv.DictReader((tmp_path / "a.csv").open())} == {"", "'=<b>"}
    assert jaxsim(*shlex.split(html.unescape(re.findall("<pre>(.*?)</pre>", page)[0]))[1:]).out == printed


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ([], "--set NAME=VALUE"),
        (["--set", "servers"], "NAME=VALUE"),
        (["--set", "servers=2", "--set", "servers=3"], "once"),
        (["--set", "serves=2"], 'Did you mean "servers"'),
        (["--set", "servers=many"], "not a number"),
        (["--set", "servers=[1,2]"], "period"),
        (["--set", "arrivals.rate=+100%"], "In the other model"),
        (["--set", "servers=2", "--tolerance", 1], "does not apply"),
        (["--set", "servers=2", "--out", "a.npz"], ".csv"),
        (["none.toml"], "There is no file"),
    ],
)
def test_a_bad_comparison_exits_2(jaxsim, desk, arguments, words):
    jaxsim("compare", desk(), *arguments).refused(words)


def test_models_in_different_units_are_refused(jaxsim, desk, tmp_path):
    other = desk(*FIVE, "minutes", "hours").rename(tmp_path / "other.toml")
    jaxsim("compare", desk(*FIVE), other).refused("minutes and in hours", "one time_unit")
