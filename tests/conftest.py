import pytest

from o2cp_sklearn.forecaster.models.wrapped import Wrapped


@pytest.fixture
def fits(monkeypatch):
    """The origins at which the wrapped model is fitted."""
    origins, fit = [], Wrapped.fit
    monkeypatch.setattr(Wrapped, "fit", lambda *args: origins.append(args[-1]) or fit(*args))
    return origins
