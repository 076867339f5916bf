import pytest


@pytest.fixture(autouse=True)
def one_capacity(monkeypatch):
    """A pilot then shares the program of the runs that these tests make."""
    monkeypatch.setattr("jaxsim.service.measuring.first_slots", lambda forward: 256)
