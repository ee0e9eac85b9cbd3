"""The curve of whatever function a user gives as a mean or a barrier."""

from symfpt.errors import SymfptError
from symfpt.processes.arguments import TimeFunction
from symfpt.processes.curves import Parameters, check_parameters
from symfpt.processes.numeric.function_curve import FunctionCurve
from symfpt.processes.numeric.splines import spline_curve
from symfpt.processes.numeric.user_function import UserFunction
from symfpt.processes.time_curve import TimeCurve


def curve_of(what: str, source: TimeFunction, available: Parameters) -> TimeCurve:
    """Take a spline by its own knots, and bind any other function to its parameters' values."""
    if spline := spline_curve(what, source):
        return spline
    function = UserFunction(what, source)
    times, names = function.arguments(available)
    if times != 1:
        raise SymfptError(f"The {what} function takes no time. Write it as `lambda t: ...`.")
    used = {name: available[name] for name in names if name in available}
    remedy = "Write the number into the function" if what == "barrier" else "Give it as {0}=VALUE"
    check_parameters(f"The {what} function", names, used, remedy)
    function = function.bound(used)
    function.try_out(1)
    return FunctionCurve(function, used)
