"""A fit as a model file that people can read and change, with its laws in CSV files beside it."""

import math
import textwrap
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from jaxsim.core.words import printable, quoted
from jaxsim.io.models.writing import in_rows, toml_key, toml_text
from jaxsim.io.results.store import csv_bytes
from jaxsim.io.tables.column import SECONDS
from jaxsim.studies.fitting.calendar import day_name
from jaxsim.studies.fitting.estimates.fitting import Customers, Estimates
from jaxsim.studies.fitting.replay_file import first_monday, replay_bytes

_WIDTH = 108


def data_files(out: Path) -> dict[str, Path]:
    return {law: out.with_name(f"{out.stem}-{law}.csv") for law in ("service", "patience", "replay")}


def model_files(fit: Estimates, log: str, out: Path, station: str, unit: str) -> dict[Path, bytes]:
    """The contents of each file, with the model last."""
    groups, paths = list(enumerate([fit.everyone, *fit.classes])), data_files(out)
    services = [
        (number, f"{edge:.12g}", f"{weight:.12g}")
        for number, one in groups
        if one.service and one.service.bins
        for edge, weight in zip(*one.service.bins, strict=True)
    ]
    patience = [
        (number, f"{value:.12g}", f"{weight:.12g}", basis)
        for number, one in groups
        if one.patience
        for basis, law in (("seen", one.patience.seen), ("assumed", one.patience.assumed))
        for value, weight in zip(*law, strict=True)
    ]
    files = {paths["service"]: csv_bytes(["class", "seconds", "weight"], services)} if services else {}
    if patience:
        files[paths["patience"]] = csv_bytes(["class", "seconds", "weight", "basis"], patience)
    if fit.log.offered is None:
        files[paths["replay"]] = replay_bytes(fit.log)
    return files | {out: "\n".join([*_lines(fit, log, paths, station, unit), ""]).encode()}


def first_guess(fit: Estimates) -> np.ndarray:
    """Servers by the square-root rule, so that the model can be measured as it is."""
    work, is_open = fit.work, fit.demand.total > 0
    variance = work + (fit.demand.scv + fit.demand.part_scv) * work**2
    servers = is_open * np.maximum(np.ceil(work + np.sqrt(variance)), 1)
    # Without patience, those in line at closing would wait all night.
    stays = not all(map(fit.patience_of, fit.classes or [fit.everyone]))
    return np.asarray(servers + (~is_open & np.roll(is_open, 1) & stays), int)


def _lines(fit: Estimates, log: str, paths: dict[str, Path], station: str, unit: str) -> Iterator[str]:
    demand, notes = fit.demand, fit.notes
    yield from _comment(f"Written by jaxsim fit, from {fit.everyone.arrivals:,} rows of {quoted(log)}.")
    for heading, sentences in (("Left out", notes.left_out), ("Assumed", notes.assumed)):
        for sentence in sentences:
            yield from _comment(f"{heading}: {sentence.splitlines()[0]}", "  ")
    yield ""
    yield 'kind = "queue"'
    yield "format_version = 1"
    yield f"title = {toml_text(printable(f'Fitted to {log}'))}"
    yield f'time_unit = "{unit}"'
    yield (
        f'period = "{"7 days" if demand.weekly else "24 h"}"'
        + "  # Its hours are those of UTC." * fit.log.utc
    )
    for key, scv, about in (
        ("demand_factor", demand.scv, "Whole days are busier or quieter"),
        ("part_factor", demand.part_scv, "Each part of each day is busier or quieter on its own"),
    ):
        if scv:
            yield from _comment(f"{about}, by about {scv**0.5:.0%}.")
            yield f'{key} = {{ law = "gamma", mean = 1, sd = {scv**0.5:.4g} }}'
    yield from ("", "[[station]]", f"name = {toml_text(station)}")
    yield from _comment(
        "The log does not show the servers. These are a first guess, which jaxsim staff replaces."
    )
    yield f"servers = {in_rows(first_guess(fit).tolist(), demand.part_names)}"
    if not fit.classes:
        yield from _laws(fit, fit.everyone, 0, paths, unit)
        yield from _arrivals("station.arrivals", demand.total, demand.part_names, unit)
    for number, (one, rates) in enumerate(zip(fit.classes, demand.rates, strict=False), 1):
        yield from ("", "[[class]]", f"name = {toml_text(one.name)}", "priority = 0  # Lower goes first.")
        yield from _laws(fit, one, number, paths, unit)
        yield from _arrivals(f"class.arrivals.{toml_key(station)}", rates, demand.part_names, unit)
    yield from _fitted(fit, paths["replay"], station)


def _fitted(fit: Estimates, replay: Path, station: str) -> Iterator[str]:
    log = fit.log
    yield from (
        "",
        "# What measure and staff know of the log.",
        "[fitted]",
        f"station = {toml_text(station)}",
    )
    yield f'clock = "{"UTC" if log.utc else "local"}"'
    if log.offered is None:
        yield f"replay = {toml_text(replay.name)}"
        if log.dated:
            yield f'start = "{day_name(first_monday(log), True)}"'
    for key, texts in (("classes", log.classes), ("warnings", fit.notes.warnings)):
        if texts:
            yield from (f"{key} = [", *(f"    {toml_text(printable(text))}," for text in texts), "]")
    yield "# For as long as the station has these servers, they are called a guess."
    yield f"guess = {in_rows(first_guess(fit).tolist(), fit.demand.part_names)}"


def _laws(
    fit: Estimates, customers: Customers, number: int, paths: dict[str, Path], unit: str
) -> Iterator[str]:
    def comment(key: str, own: object, about: str) -> list[str]:
        return _comment(
            about if own else f"Too few to tell, so this is the {key} of all the classes together."
        )

    def data(key: str, own: object) -> str:
        return (
            f'file = {toml_text(paths[key].name)}, column = "seconds", unit = "seconds", weights = "weight", '
            f"where = {{ class = {number if own else 0} }}"
        )

    def of_mean(mean: float) -> str:
        shape = f'"histogram", {data("service", customers.service)}' if service.bins else '"exponential"'
        return f"{{ law = {shape}, mean = {mean / SECONDS[unit]:.9g} }}" if mean else "0"

    service, patience = fit.service_of(customers), fit.patience_of(customers)
    about = f"{customers.served:,} services, of mean {service.mean / SECONDS[unit]:.4g} {unit}"
    about += f" and scv {service.scv:.3g}." if service.seen else ". Their shape is assumed."
    yield from comment("service", customers.service, about + " The mean goes by the start." * service.changes)
    if service.changes:
        means = service.by_part(fit.demand.watch.size)
        every = math.gcd(len(means), *(np.flatnonzero(np.diff(means)) + 1))
        rows = zip(means[::every], fit.demand.part_names[::every], strict=True)
        yield from ("service = [", *(f"    {of_mean(mean)},  # {name}" for mean, name in rows), "]")
    else:
        yield f"service = {of_mean(service.mean)}"
    if patience:
        about = (
            f"Kaplan and Meier's estimate, from {patience.waited:,} who waited, of whom {patience.gave_up:,} "
            f"gave up. It leaves {patience.willing[-1]:.1%} still willing after the longest wait, of "
            f"{patience.longest:,.0f} s."
        )
        yield from comment("patience", customers.patience, about)
        yield f'patience = {{ law = "empirical", {data("patience", customers.patience)} }}'


def _arrivals(table: str, rates: np.ndarray, names: Sequence[str], unit: str) -> Iterator[str]:
    yield from ("", f"[{table}]", 'law = "poisson"', f"# Arrivals in each {unit.removesuffix('s')}.")
    yield f"rates = {in_rows([float(f'{rate:.5g}') or 0 for rate in rates * SECONDS[unit]], names, 6)}"


def _comment(text: str, hanging: str = "") -> list[str]:
    return textwrap.wrap(
        printable(text),
        _WIDTH,
        initial_indent="# ",
        subsequent_indent=f"# {hanging}",
        break_on_hyphens=False,
    )
