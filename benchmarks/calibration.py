"""How often the truth lies within the stated error, on random problems with known answers."""

import argparse
import time
import warnings
from typing import NamedTuple

import numpy as np

import symfpt
from benchmarks.pages import write_table
from benchmarks.problems import random_problem
from symfpt.support.arrays import Array

TIMES = 6
# What the quadratures and the difference quotient of the true curves are good to, relatively.
TRUE_CDF, TRUE_PDF = 1e-9, 1e-6


class Trial(NamedTuple):
    """The misses and the errors of the cdf and the pdf, at random times and at the last."""

    family: str
    misses: Array
    errors: Array
    converged: bool
    seconds: float


def trial(index: int, method: str, seed: int = 0) -> Trial:
    problem = random_problem(index, seed)
    rng = np.random.default_rng([seed, index, 1])
    t = problem.window * np.append(rng.uniform(0, 1, TIMES - 1) ** 2, 1.0)
    began = time.process_time()
    with warnings.catch_warnings(action="ignore", category=symfpt.SymfptWarning):
        result = symfpt.first_passage(
            problem.process, problem.barrier, t, method, side=problem.side, rng=rng
        )
    seconds = time.process_time() - began
    cdf, pdf = problem.cdf(t), problem.pdf(t)
    # At a steep onset, the difference quotient is further off than that.
    doubt = TRUE_PDF * (pdf + cdf / 1e4 / t) + abs(problem.pdf(t, 2e-4) - pdf)
    errors = result.error + TRUE_CDF * cdf, result.pdf_error + doubt
    misses = np.array([result.cdf - cdf, result.pdf - pdf])
    return Trial(problem.family, misses, np.array(errors) + 1e-280, result.converged, seconds)


def summary(name: str, trials: list[Trial]) -> list[str]:
    scores = np.array([abs(each.misses) / each.errors for each in trials])
    row = [name, str(len(trials))]
    for of_curve in scores.transpose(1, 0, 2):
        row += [f"{np.mean(of_curve <= 1):.1%}", f"{np.mean(of_curve**2) ** -0.5:.1f}"]
    met = np.mean([each.converged for each in trials])
    return [*row, f"{met:.0%}", f"{np.median([each.seconds for each in trials]):.2f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--problems", type=int, default=350)
    count = parser.parse_args().problems
    trials = [trial(index, "sampled") for index in range(count)]
    families = dict.fromkeys(each.family for each in trials)
    rows = [
        summary(family.replace("_", " "), [each for each in trials if each.family == family])
        for family in families
    ]
    rows.append(summary("**All, sampled**", trials))
    exact = [index for index, each in enumerate(trials) if each.family.startswith(("brown", "orn"))]
    rows.append(summary("The Markov ones, by default", [trial(i, "converged") for i in exact]))
    # There the true curves' own errors are the larger, so the ratios would say nothing.
    rows[-1][3] = rows[-1][5] = ""
    headers = ["Family", "Problems", "cdf covered", "`error` / miss", "pdf covered"]
    headers += ["`pdf_error` / miss", "Tolerance met", "CPU s, median"]
    write_table("converged.md", "calibration", headers, rows)


if __name__ == "__main__":
    main()
