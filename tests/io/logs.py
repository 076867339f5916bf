"""Made-up logs as lists of rows, and their reading."""

import csv
import datetime
import io

import numpy as np

from jaxsim.studies.fitting.logs.layout import Layout, Match
from jaxsim.studies.fitting.logs.reading import read_log
from jaxsim.studies.fitting.notes import Notes

MONDAY = datetime.datetime(2025, 3, 3)


def stamp(seconds):
    return str(MONDAY + datetime.timedelta(seconds=int(seconds)))


def arrivals(random, per_hour, days=3):
    """A Poisson stream from 08:00 to 18:00, in whole seconds."""
    size = random.poisson(per_hour * 10 * days)
    return np.sort(86400 * random.integers(days, size=size) + random.integers(8 * 3600, 18 * 3600, size))


def as_text(headings, rows):
    text = io.StringIO()
    csv.writer(text).writerows([headings.split(",")] * bool(headings) + list(rows))
    return text.getvalue()


def read(source, arrival, service, **options):
    """The log, and all that is said of it."""
    for name in {"served", "abandoned", "where"} & set(options):
        options[name] = [Match(*options[name].split("="))]
    notes = Notes()
    log = read_log(source, Layout(arrival, service, **options), notes)
    return log, " ".join(notes.left_out + notes.assumed + notes.warnings)
