import pytest

from symfpt.methods.markov import solve


@pytest.fixture(autouse=True)
def _integral_equation(request, monkeypatch):
    """Straight walls have the best known answers, so they must go on testing the general solver."""
    if not getattr(request.module, "USES_IMAGES", False):
        monkeypatch.setattr(solve, "image_series", lambda problem, tolerance: None)
