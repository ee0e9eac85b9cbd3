import pytest

from symfpt import Process
from symfpt.processes.posing import pose

TWO_BRIDGES = "Piecewise((min(t,s)-t*s,max(t,s)<=1),(min(t,s)-1-(t-1)*(s-1),min(t,s)>=1),(0,True))"


@pytest.mark.parametrize(
    ("covariance", "barrier", "jumps"),
    [
        (TWO_BRIDGES, 0.8, []),
        (TWO_BRIDGES, "0.1+1e9*abs(t-1)", []),
        ("min(t,s)", "Piecewise((2,t<1),(0.5,True))", [1]),
        ("min(t,s)+Heaviside(min(t,s)-1.5)", 1, [1.5]),
        ("exp(-tau)", "1/(t-1.1)", [1.1]),
        ("exp(-tau)", "1/(t-1.1)**2", [1.1]),
        ("exp(-tau)", "1+sqrt(abs(t-1))", []),
    ],
)
def test_only_a_discontinuity_is_a_jump(covariance, barrier, jumps):
    assert pose(Process(covariance), barrier, 2.0).jumps == pytest.approx(jumps)
