"""Fit models to passage times, and write the tables of docs/questions.md.

    python -m benchmarks.fitting [reaction_times.csv]

The file is that of Roitman and Shadlen (2002), as PyDDM distributes it. Without one, trials of the
same design are simulated, and the page is left as it is.
"""

import logging
import sys
import time
from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import optimize

import symfpt
from benchmarks.pages import hardware, replace_table
from symfpt.output.tables import format_table
from symfpt.support.arrays import Array

START = np.array([10.0, 0.8, 0.3])  # drift per unit coherence, bound and delay
LONGEST = 2.0
LAPSES = 0.02
PYDDM_STEPS = (0.005, 0.001)
PASSAGES = 2000
GRID = np.linspace(0, 8, 2049)


def read_trials(path: str) -> pd.DataFrame:
    return pd.read_csv(path).query("monkey == 1 and 0.1 < rt < 1.65")


def simulated_trials() -> pd.DataFrame:
    t, blocks = np.linspace(0, LONGEST, 2001), []
    for seed, coherence in enumerate((0, 0.032, 0.064, 0.128, 0.256, 0.512)):
        process = symfpt.Process("brownian", mean="v*t", v=11 * coherence)
        times, upper = exits(symfpt.sample_paths(process, t, 440, rng=seed), t, -0.74, 0.74)
        blocks.append(pd.DataFrame({"coh": coherence, "rt": times + 0.32, "correct": upper * 1.0}))
    return pd.concat(blocks).query("rt < 1.65")


def exits(paths: Array, t: Array, lower: float, upper: float) -> tuple[Array, Array]:
    """Return when each path leaves the band, or inf, and whether it leaves upwards."""
    outside = (paths <= lower) | (paths >= upper)
    rows, first = np.arange(len(paths)), outside.argmax(axis=1)
    after, before = paths[rows, first], paths[rows, first - 1]
    share = (after - np.where(after >= upper, upper, lower)) / (after - before)
    return np.where(outside.any(axis=1), t[first] - share * t[1], np.inf), after >= upper


def our_misfit(trials: pd.DataFrame) -> Callable[[Array], float]:
    groups = [(coh, g.rt.to_numpy(), g.correct.to_numpy() == 1) for coh, g in trials.groupby("coh")]

    def misfit(values: Array) -> float:
        (drift, bound, delay), total = values, 0.0
        for coherence, rt, correct in groups:
            process = symfpt.Process("brownian", mean="v*t", v=drift * coherence)
            r = symfpt.first_passage(process, (-bound, bound), np.maximum(rt - delay, 0))
            pdf = np.where(correct, r.through("upper").pdf, r.through("lower").pdf)
            total -= np.log((1 - LAPSES) * pdf + LAPSES / 2 / LONGEST).sum()
        return total

    return misfit


def one_solve_misfit(trials: pd.DataFrame) -> Callable[[Array], float]:
    """A constant drift only tilts the density (Girsanov), so one solve serves every coherence."""
    rt, coherence, sign = (
        trials.rt.to_numpy(),
        trials.coh.to_numpy(),
        2 * trials.correct.to_numpy() - 1,
    )
    process = symfpt.Process("brownian")

    def misfit(values: Array) -> float:
        drift, bound, delay = values
        t, v = np.maximum(rt - delay, 0), drift * coherence
        pdf = symfpt.first_passage(process, (-bound, bound), t).pdf / 2
        pdf *= np.exp(sign * v * bound - v**2 * t / 2)
        return -float(np.log((1 - LAPSES) * pdf + LAPSES / 2 / LONGEST).sum())

    return misfit


def pyddm_misfit(trials: pd.DataFrame, step: float) -> Callable[[Array], float]:
    import pyddm

    logging.getLogger("pyddm").setLevel(logging.ERROR)
    model = pyddm.gddm(
        drift=lambda coh, k: k * coh,
        noise=1,
        bound="bound",
        nondecision="delay",
        mixture_coef=LAPSES,
        parameters={"k": (0, 30), "bound": (0.1, 2), "delay": (0, 0.6)},
        conditions=["coh"],
        T_dur=LONGEST,
        dt=step,
        dx=step,
    )
    sample = pyddm.Sample.from_pandas_dataframe(
        trials[["rt", "correct", "coh"]], rt_column_name="rt", choice_column_name="correct"
    )
    loss = pyddm.LossLikelihood(sample, required_conditions=["coh"], T_dur=LONGEST, dt=step)

    def misfit(values: Array) -> float:
        named = dict(zip(("k", "bound", "delay"), values, strict=True))
        names = [
            {"B": "bound", "nondectime": "delay"}.get(n, n)
            for n in model.get_model_parameter_names()
        ]
        model.set_model_parameters([named[name] for name in names])
        return float(loss.loss(model))

    return misfit


def reaction_time_table(trials: pd.DataFrame) -> str:
    ours = our_misfit(trials)
    misfits = {"symfpt": ours, "symfpt, one solve for all drifts": one_solve_misfit(trials)}
    misfits |= {f"PyDDM, step {step:g}": pyddm_misfit(trials, step) for step in PYDDM_STEPS}
    rows = []
    for name, misfit in misfits.items():
        misfit(START)
        began = time.process_time()
        fit = optimize.minimize(misfit, START, method="Nelder-Mead", options={"fatol": 1e-3})
        seconds = time.process_time() - began
        row = dict(zip(("Drift", "Bound", "Delay"), fit.x.round(4), strict=True))
        row |= {"Its −log L": round(fit.fun, 2), "Exact −log L there": round(ours(fit.x), 2)}
        rows.append({"Solver": name} | row | {"Calls": fit.nfev, "Seconds": round(seconds, 2)})
    return format_table(pd.DataFrame(rows).to_dict("list"), "github")


def coloured_noise(memory: float) -> symfpt.Process:
    equations = ["x' = 0.5 + n", "T*n' = -n + xi"]
    return symfpt.Process.from_equation(equations, observe="x", start={"x": 0}, T=memory)


def recovery(
    model: Callable[[float], symfpt.Process], truth: float, bounds: tuple[float, float]
) -> dict[str, object]:
    """Simulate exits from (-1, 1) on a fine grid, and fit the one parameter to them."""
    times, upper = exits(symfpt.sample_paths(model(truth), GRID, PASSAGES, rng=1), GRID, -1, 1)
    t = np.minimum(times, GRID[-1])

    def misfit(value: float, seed: int = 0) -> float:
        r = symfpt.first_passage(model(value), (-1, 1), t, rng=seed)
        pdf = np.where(upper, r.through("upper").pdf, r.through("lower").pdf)
        return -float(np.log(np.where(times > t, r.sf, pdf) + 1e-4).sum())

    began = time.process_time()
    fit = optimize.minimize_scalar(misfit, bounds=bounds, options={"xatol": 2e-3})
    seconds = time.process_time() - began
    # A parabola gives the standard error, and what it leaves over is the likelihood's roughness.
    offsets = np.linspace(-0.03, 0.03, 9)
    nearby = [misfit(fit.x + offset) for offset in offsets]
    cubic = np.polynomial.Polynomial.fit(offsets, nearby, 3).convert()
    return {
        "Truth": truth,
        "Estimate": f"{fit.x:.3f} ± {(2 * cubic.coef[2]) ** -0.5:.3f}",
        "Calls": fit.nfev,
        "Seconds": round(seconds, 1),
        "Roughness of log L": round(float(np.std(nearby - cubic(offsets), ddof=4)), 2),
        "Spread over seeds": round(float(np.std([misfit(fit.x, s) for s in range(5)], ddof=1)), 2),
    }


def recovery_table() -> str:
    rows = {
        "Correlation time of the noise": recovery(coloured_noise, 0.3, (0.1, 1.0)),
        "H of fBm": recovery(lambda h: symfpt.Process("fbm", mean="t/2", H=h), 0.75, (0.55, 0.9)),
    }
    columns = pd.DataFrame(rows.values()).to_dict("list")
    return format_table({"Parameter": list(rows)} | columns, "github")


def main() -> None:
    path = sys.argv[1] if sys.argv[1:] else None
    tables = {
        "reaction times": reaction_time_table(read_trials(path) if path else simulated_trials()),
        "recovery": recovery_table(),
    }
    for marker, table in tables.items():
        print(table, end="\n\n")
        if path:
            replace_table("questions.md", marker, f"{table}\n\nProcessor time on {hardware()}.")


if __name__ == "__main__":
    main()
