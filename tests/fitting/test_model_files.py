"""What a fit writes beside its model."""

import csv
import io

import polars as pl
import pytest

import jaxsim as js
from jaxsim.io.models.fitted import fitted_of

ROWS = {
    "at": ["2025-03-06 09:10:00.25", "2025-03-05 09:30:00", "2025-03-05 09:45:00", "2025-03-06 09:20:00"],
    "talk": [60.0, 90.5, None, None],
    "wait": [0, 5, 30, None],
    "end": ["agent", "agent", "hang", "other"],
    "topic": ["b", '=a"', "b", "b"],
}


def test_the_log_and_its_doubts_travel_with_the_model(tmp_path):
    found = js.fit(
        pl.DataFrame(ROWS), "at", "talk", wait="wait", served="end=agent", abandoned="end=hang", by="topic",
        unit="seconds",
    )  # fmt: skip
    model = js.load(found.save(tmp_path / "m.toml")[-1])
    saved, held = fitted_of(model), fitted_of(found.model)
    assert saved.replay == tmp_path / "m-replay.csv" and saved.replay.read_bytes() == held.replay
    for fitted in saved, held:
        assert (fitted.station, fitted.start, fitted.classes) == ("agents", "2025-03-03", ("b", '=a"'))
        assert list(fitted.warnings) == found.warnings != [] and not fitted.utc
        assert fitted.guess.tolist() == model.stations[0].servers.tolist()
    rows = list(csv.DictReader(io.StringIO(held.replay.decode())))
    hours = [float(row["arrival"]) / 3600 for row in rows]
    assert hours == pytest.approx([57.5, 57.75, 81 + 600.25 / 3600, 81 + 1 / 3], rel=1e-12)
    assert [(row["class"], row["outcome"]) for row in rows] == [
        ("2", "served"), ("1", "abandoned"), ("1", "served"), ("1", "other")
    ]  # fmt: skip
    times = [[float(row[key]) if row[key] else None for row in rows] for key in ("service", "wait")]
    assert times == [[90.5, None, 60, None], [5, 30, 0, None]]


def test_a_histogram_is_read_from_its_edges_or_from_a_row_for_each(tmp_path):
    def load(keys):
        text = f'kind = "walk"\ndrift = -9\nstep = {{ law = "histogram", {keys} }}'
        (tmp_path / "m.toml").write_text(text)
        return js.load(tmp_path / "m.toml").laws[0]

    (tmp_path / "bins.csv").write_text("from,n\n0,3\n2,1\n10,0\n")
    assert load('file = "bins.csv", column = "from", weights = "n"').mean == 2.25
    assert load("edges = [0, 2, 10], weights = [3, 1], mean = 4.5").high == 20
    with pytest.raises(js.ModelError, match='end it with 0.*"empirical"'):
        load('file = "bins.csv", column = "from"')
