import pytest

from o2cp_sklearn.forecaster.models.wrapped import Wrapped


@pytest.fixture
def fits(monkeypatch):
    """The cutoffs at which the wrapped model is fitted."""
    cutoffs, fit = [], Wrapped.fit
    monkeypatch.setattr(Wrapped, "fit", lambda *args: cutoffs.append(args[-1]) or fit(*args))
    return cutoffs
