"""kind = "fluid": Poisson streams of jobs, whose work drains through a network."""

import numpy as np

from jaxsim.fluid import FluidNetwork, Input
from jaxsim.io.models.kinds._stations import Stations
from jaxsim.io.models.laws import read_law, read_poisson_rate
from jaxsim.io.models.section import Section


def read(top: Section) -> FluidNetwork:
    top.allow("station", "input", "routing", "environment")
    stations = Stations(top, "service_rate")
    environment = top.numbers("environment") if "environment" in top else None
    states = len(environment) if np.ndim(environment) else None  # type: ignore[arg-type]
    if "input" not in top:
        raise top.error("No work arrives: add an [[input]] table, with a rate and jobs.")
    inputs = [_input(table, stations, states) for table in top.each("input", Section.section)]
    rates = [_by_state(table, "service_rate", states) for table in stations.tables]
    service_rates = np.stack(np.broadcast_arrays(*rates), axis=-1)
    return FluidNetwork(inputs, service_rates, stations.routing(), environment, names=stations.names)


def _input(table: Section, stations: Stations, states: int | None) -> Input:
    table.allow("name", "rate", "jobs")
    from_data = isinstance(table["rate"], dict)
    rate = read_poisson_rate(table, "rate") if from_data else _by_state(table, "rate", states)
    jobs = table.section("jobs")
    if isinstance(jobs.entries.get("law"), str):
        raise table.error("jobs names no station: write jobs = { station = { law = ... } }.")
    laws = {station: read_law(jobs, key) for station, key in stations.keyed(jobs).items()}
    with table.blamed():
        return Input(rate=rate, jobs=laws)


def _by_state(table: Section, key: str, states: int | None) -> np.ndarray:
    """One number, or one for each state of the environment."""
    if not isinstance(table[key], list):
        return np.array(table.number(key))
    rates = np.array(table.each(key, Section.number))
    if states is None:
        raise table.error(f"{key} is a list, but there is no environment: give one number, or add it on top.")
    if len(rates) != states:
        raise table.error(
            f"{key} has {len(rates)} numbers: give {states}, one for each state of the environment."
        )
    return rates
