"""A user's Python function, called so that its mistakes get clear messages."""

import inspect
import pickle
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from symfpt.errors import SymfptError
from symfpt.formula.names import canonical_name
from symfpt.processes.curves import Parameters
from symfpt.support.arrays import Array

# A function may need memory in proportion to its arguments, as a posterior covariance does.
CHUNK = 2**15
# Single precision may round one time differently within an array and alone.
SAME_VALUE = 1e-4
TRIAL_TIMES = np.array([0.3, 0.9, 0.6])


@dataclass(frozen=True, eq=False)
class UserFunction:
    """A function of one time or two, which takes arrays of one shape and returns another."""

    what: str
    function: Callable[..., ArrayLike]
    keywords: Mapping[str, float] = field(default_factory=dict)

    def __reduce__(self) -> tuple[Any, ...]:
        # The standard pickle cannot send a lambda or a local function to a worker process.
        import cloudpickle

        try:
            sent = cloudpickle.dumps(self.function)
        except Exception as error:
            raise pickle.PicklingError(
                f"the {self.what} function {self.name} cannot be pickled: {error}"
            ) from error
        return _received, (self.what, sent, self.keywords)

    @property
    def name(self) -> str:
        return str(getattr(self.function, "__name__", type(self.function).__name__)).strip("<>")

    def arguments(self, given: Collection[str]) -> tuple[int, dict[str, str]]:
        """Return how many times the function takes, and its keyword for each parameter.

        A parameter is an argument after the first that is named in `given`, or that is required
        and cannot be a time.
        """
        try:
            found = list(inspect.signature(self.function).parameters.values())
        except (TypeError, ValueError):
            return getattr(self.function, "nin", 1), {}
        most = 2 if self.what == "covariance" else 1
        if isinstance(self.function, np.vectorize):
            return UserFunction(self.what, self.function.pyfunc).arguments(given)
        times, keywords = 0, {}
        for argument in found:
            name, required = canonical_name(argument.name), argument.default is argument.empty
            if argument.kind is argument.VAR_POSITIONAL:
                times = getattr(self.function, "nin", most)
            elif argument.kind is argument.VAR_KEYWORD:
                continue
            elif times == 0 and argument.kind is not argument.KEYWORD_ONLY:
                times = 1
            elif name in given or (
                required and (times == most or argument.kind is argument.KEYWORD_ONLY)
            ):
                keywords[name] = argument.name
            elif required:
                times += 1
        return times, keywords

    def bound(self, values: Parameters) -> "UserFunction":
        """Return the function with values for its parameters."""
        names = self.arguments(values)[1]
        keywords = {keyword: float(values[name]) for name, keyword in names.items()}
        return UserFunction(self.what, self.function, keywords)

    def __call__(self, *times: ArrayLike, finite: bool = True) -> Array:
        """Evaluate on broadcast times. NaN is refused, and so is infinity if `finite`."""
        arrays = np.broadcast_arrays(*times)
        flat = [np.asarray(array, dtype=float).ravel() for array in arrays]
        values = np.empty(flat[0].size)
        for start in range(0, values.size, CHUNK):
            chunk = slice(start, start + CHUNK)
            values[chunk] = self._evaluate([array[chunk] for array in flat])
        if (bad := ~np.isfinite(values) if finite else np.isnan(values)).any():
            first = np.flatnonzero(bad)[flat[0][bad].argmin()]
            raise SymfptError(
                f"The {self.what} function returns {values[first]} at {_place(flat, first)}. It "
                "must be finite at every time that is watched: check it, or change the window."
            )
        return values.reshape(arrays[0].shape)

    def try_out(self, count: int) -> None:
        """Refuse a function of `count` times that is not vectorised, before any window is known."""
        try:
            self.check_vectorised(*(TRIAL_TIMES, TRIAL_TIMES[::-1])[:count])
        except NotVectorisedError:
            raise
        except SymfptError:
            pass  # It need not be defined at these times.

    def check_vectorised(self, *times: Array) -> None:
        """Refuse a function whose value at one of a few times depends on the others."""
        together = self._evaluate(list(times))
        alone = [self._evaluate([t[i : i + 1] for t in times])[0] for i in range(times[0].size)]
        size = abs(together[np.isfinite(together)]).max(initial=0)
        if not np.allclose(together, alone, SAME_VALUE, SAME_VALUE * size, equal_nan=True):
            self._refuse_scalar("its value at a time depends on the other times in the array")

    def _run(self, *times: Any) -> Any:
        with np.errstate(all="ignore"):
            return self.function(*times, **self.keywords)

    def _evaluate(self, times: list[Array]) -> Array:
        try:
            values = np.asarray(self._run(*(t.copy() for t in times)))
        except Exception as error:
            self._explain(error, times)
        if values.dtype.kind not in "fiub":
            raise SymfptError(
                f"The {self.what} function returns values of the type {values.dtype}; it must "
                "return real numbers."
            )
        size = times[0].size
        if values.ndim and values.shape not in ((size,), (size, 1), (1, size)):
            self._refuse_scalar(f"for {size} times it returns the shape {values.shape}")
        return np.broadcast_to(values.astype(float).ravel(), size)

    def _explain(self, error: Exception, times: list[Array]) -> NoReturn:
        """Tell a function that takes no arrays from one that is not defined at some time."""
        for index in dict.fromkeys(f(t) for t in times for f in (np.argmin, np.argmax)):
            try:
                self._run(*(float(t[index]) for t in times))
            except Exception:
                raise SymfptError(
                    f"The {self.what} function fails at {_place(times, index)}, with "
                    f"{type(error).__name__}: {error}. It must take one-dimensional arrays of "
                    "times, and be defined at every time that is watched."
                ) from error
        self._refuse_scalar(f"on arrays it raises {type(error).__name__}: {error}")

    def _refuse_scalar(self, evidence: str) -> NoReturn:
        raise NotVectorisedError(
            f"The {self.what} function is not vectorised: {evidence.rstrip('.')}. It must return "
            "one value for each element of its arrays. Use NumPy's functions, such as np.exp, "
            "np.minimum and np.where, or wrap it in np.vectorize."
        )


class NotVectorisedError(SymfptError):
    """A function works on single times only."""


def _place(times: list[Array], index: Any) -> str:
    return ", ".join(f"{name} = {t[index]:.6g}" for name, t in zip("ts", times, strict=False))


def _received(what: str, sent: bytes, keywords: Mapping[str, float]) -> UserFunction:
    return UserFunction(what, pickle.loads(sent), keywords)
