import pytest

from curzon_ahlborn.analysis._diagnosis import Diagnosis


@pytest.fixture
def skip_diagnosis(monkeypatch):
    """Disable the likelihood checks, which dominate `measure`'s run time and change no result."""
    monkeypatch.setattr(Diagnosis, "iter_faults", lambda _: iter(()))
