"""The page paper.md. Its numbers are the run's, but for the four that the paper publishes."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.special import kolmogi

from derivations.page import Page
from derivations.paper.study import (
    SIDE_SHARE,
    TAIL_FIT,
    TAIL_GRID,
    Approximations,
    Exponent,
    Study,
    big_gamma,
    distance,
)

# From the caption of the paper's Figure 3: the distance and the p-value of each approximation.
PUBLISHED = {
    0.6: {"hertz": (0.433, 1.03e-6), "stratonovich": (0.221, 0.655)},
    0.8: {"hertz": (0.294, 1.24e-6), "stratonovich": (0.256, 0.447)},
}
TAIL_TOLERANCE = 0.03
METHODS = Approximations._fields
Row = tuple[str, Callable[[Study], str]]


def write_report(studies: Sequence[Study], command: str, cost: str) -> str:
    page = Page("The paper's four figures", command)
    page.say(
        f"""Baghram et al., Phys. Rev. E 99, 062101 (2019), arXiv:1906.02081, compare the Hertz and
        Stratonovich approximations with simulated fractional Brownian motion, which starts at 0
        below a barrier at 1. `{command}` repeats that through the public interface and writes this
        page. {cost} A ± is a 99% sampling half-width, or an approximation's numerical error."""
    )
    for section in (_setting, _paths, _density, _distances, _misprint, _fano):
        section(page, studies)
    return page.markdown()


def _table(page: Page, studies: Sequence[Study], rows: Sequence[Row]) -> None:
    header = ["", *(f"H = {study.H}" for study in studies)]
    page.table(header, [[name, *map(cell, studies)] for name, cell in rows])


def _each(studies: Sequence[Study], cell: Callable[[Study], str]) -> str:
    return " and ".join(f"{cell(study)} for H = {study.H}" for study in studies)


def _setting(page: Page, studies: Sequence[Study]) -> None:
    simulated = studies[0].simulated
    paths, counted = simulated.settings["paths"], studies[0].simulated_counts[1].t[-1]
    page.section(
        "Window and step",
        """The paper states neither. fBm has no velocity, so the paper fits a velocity variance to
        simulated paths. A difference quotient over a step δ has the variance `δ^(2H - 2)`, so
        [the fit stands for one step](misprints.md#7-the-smoothing-scale-does-not-drop-out), and
        that is the step used here. `fbm_baghram` is the paper's recipe, with its n1 corrected.
        `fbm_smoothed` is a truly differentiable process: fBm averaged over the same δ.""",
    )
    _table(
        page,
        studies,
        [
            ("Fitted velocity variance", lambda s: f"{s.velocity_variance:.4g}"),
            ("Step δ", lambda s: f"{s.delta:g}"),
            (f"Steps up to t = {simulated.t[-1]:g}", lambda s: f"{s.simulated.t.size - 1:,}"),
            ("Largest sampling error of the cdf", lambda s: f"{s.simulated.error.max():.4f}"),
            (
                "Largest estimated grid bias of the cdf",
                lambda s: f"{np.max(np.asarray(s.simulated.grid_bias)):.4f}",
            ),
        ],
    )
    page.say(
        f"""Each H has three independent Cholesky simulations of {paths:,} paths: first passages at
        the step δ up to t = {simulated.t[-1]:g} (Figures 1 and 3), first passages on
        {TAIL_GRID.size:,} logarithmically spaced times from {TAIL_GRID[0]:g} to
        {TAIL_GRID[-1]:,.0f} (Figure 2), and crossing counts at the step δ up to t = {counted:g}
        (Figure 4). The simulation of `fbm_smoothed`, and the counts at other steps, have
        {paths // SIDE_SHARE:,} paths."""
    )


def _paths(page: Page, studies: Sequence[Study]) -> None:
    page.section("Figure 1: paths and their first passages")
    page.image("Sample paths above the histogram of first-passage times", "figures/figure1.png")
    reached = _each(studies, lambda s: f"{100 * s.simulated.cdf[-1]:.1f}%")
    page.say(
        f"""A dot marks a path's first passage. The share that has crossed by
        t = {studies[0].simulated.t[-1]:g} is {reached}."""
    )


def _with_error(exponent: Exponent) -> str:
    return f"{exponent.value:.3f} ± {exponent.error:.3f}"


def _density(page: Page, studies: Sequence[Study]) -> None:
    page.section("Figure 2: the density and its tail")
    page.image("First-passage densities on logarithmic axes", "figures/figure2.png")
    page.say(
        f"""The tail exponent is a censored maximum-likelihood fit to the passages between t =
        {TAIL_FIT[0]:,.0f} and {TAIL_FIT[1]:,.0f}. Its ± is the sampling error alone: the fits to
        single decades show how far it has settled. The grid misses some crossings, so one row fits
        the survival function less the library's estimate of that bias."""
    )

    def is_near(study: Study) -> str:
        return "yes" if abs(study.exponent().value - study.H + 2) <= TAIL_TOLERANCE else "**no**"

    def decade(power: int) -> Row:
        span = 10.0**power, 10.0 ** (power + 1)
        return f"From 1e{power} to 1e{power + 1}", lambda s: _with_error(s.exponent(span))

    def peak(times: np.ndarray, density: np.ndarray) -> str:
        return f"{density.max():.2f} at t = {times[density.argmax()]:.2f}"

    _table(
        page,
        studies,
        [
            ("The paper's exponent, H - 2", lambda s: f"{s.H - 2:.1f}"),
            ("**Simulated exponent**", lambda s: f"**{_with_error(s.exponent())}**"),
            (f"Within {TAIL_TOLERANCE} of H - 2", is_near),
            ("Corrected for the grid", lambda s: _with_error(s.exponent(unbiased=True))),
            *map(decade, range(1, 6)),
            ("Peak of the density, simulated", lambda s: peak(s.simulated.t, s.simulated.pdf)),
            ("Peak of the density, Hertz", lambda s: peak(s.tail_hertz.t, s.tail_hertz.pdf)),
        ],
    )
    page.say(
        """The paper finds that Hertz places the peak well and makes the tail too thin. Its tail is
        in fact no power law: the mean count grows as `t^(1 - H)`, so its survival function is a
        stretched exponential."""
    )


def _gap(source: str, method: str, reference: str = "simulated") -> Callable[[Study], str]:
    def cell(study: Study) -> str:
        result, simulated = getattr(study.approximations[source], method), getattr(study, reference)
        gap, time = distance(result, simulated)
        error = np.interp(time, result.t, result.error + simulated.error)
        return f"{gap:.3f} ± {error:.3f} at t = {time:.3g}"

    return cell


def _published(method: str) -> Row:
    return f"{method.title()}, the paper", lambda s: f"{PUBLISHED[s.H][method][0]}"


def _distances(page: Page, studies: Sequence[Study]) -> None:
    page.section("Figure 3: distributions and Kolmogorov-Smirnov distances")
    page.image("Simulated and approximate distribution functions", "figures/figure3.png")
    page.say("A distance is the largest gap between an approximate cdf and the simulated one.")
    rows: list[Row] = []
    for method in METHODS:
        name = method.title()
        rows += [
            _published(method),
            (f"{name}, `fbm_baghram`", _gap("fbm_baghram", method)),
            (f"{name}, `fbm_smoothed`", _gap("fbm_smoothed", method)),
            (
                f"{name}, `fbm_smoothed` against its own paths",
                _gap("fbm_smoothed", method, "smoothed_simulated"),
            ),
        ]
    _table(page, studies, rows)

    def ratio(method: str) -> Callable[[Study], str]:
        def cell(study: Study) -> str:
            ours = distance(getattr(study.approximations["fbm_baghram"], method), study.simulated)
            return f"{PUBLISHED[study.H][method][0] / ours[0]:.1f}"

        return cell

    longest = _each(studies, lambda s: f"{distance(s.tail, s.tail_hertz)[0]:.3f}")
    sizes = [
        (kolmogi(p_value) / gap) ** 2
        for study in studies
        for gap, p_value in PUBLISHED[study.H].values()
    ]
    page.say(
        f"""**The paper's distances are not reproduced.** Its Hertz distance is ours times
        {_each(studies, ratio("hertz"))}. Its Stratonovich distance is ours times
        {_each(studies, ratio("stratonovich"))}. Hertz's distance on the logarithmic grid, up to t =
        {TAIL_GRID[-1]:,.0f}, is {longest}, so a longer window does not close the gap. Both studies
        rank Stratonovich first. Under Kolmogorov's limit law, the paper's distances and p-values
        imply effective sample sizes of {min(sizes):.0f} to {max(sizes):.0f}, so they do not
        describe its million paths. With a million, the test rejects both approximations."""
    )
    page.say(
        """Stratonovich takes the logarithm of 1 - A, where A measures how many other crossings one
        crossing rules out. A path that crosses very early is fast, and at large H it hardly
        returns, so for those earliest crossings A can pass 1. The paper does not mention this."""
    )
    for study in studies:
        for name in study.counts:
            for result in study.approximations[name]:
                for note in result.notes:
                    page.say(
                        f"""For `{name}` at H = {study.H} the library warns: "{note}" The largest
                        error is then {result.error.max():.2g}."""
                    )


def _misprint(page: Page, studies: Sequence[Study]) -> None:
    page.section(
        "What the misprinted n1 gives",
        """The paper's explicit n1 is [Γ times the right one](misprints.md#1-the-explicit-n1). Here
        it goes through `symfpt.Rates` as printed, with the right n2.""",
    )

    def gamma(study: Study) -> str:
        ends = big_gamma(np.array([1, study.simulated.t[-1]]), study.H, study.velocity_variance)
        return f"{ends[0]:.3f} to {ends[1]:.3f}"

    rows: list[Row] = [(f"Γ from t = 1 to {studies[0].simulated.t[-1]:g}", gamma)]
    for method in METHODS:
        rows += [_published(method), (f"{method.title()}, misprinted", _gap("misprinted", method))]
    _table(page, studies, rows)
    page.say(
        """The misprint counts too few crossings, so it puts the Hertz cdf below the simulation,
        where the right n1 puts it above. It would then make the tail too heavy, the opposite of
        what the paper describes, and it makes Stratonovich the worse of the two. So it does not
        explain the published distances either, even where one of them comes close."""
    )
    for study in studies:
        for note in study.approximations["misprinted"].stratonovich.notes:
            page.say(f'For H = {study.H} the library warns: "{note}"')


def _fano(page: Page, studies: Sequence[Study]) -> None:
    page.section("Figure 4: the Fano factor")
    page.image("The Fano factor of the up-crossings against the window", "figures/figure4.png")
    end = studies[0].simulated_counts[1].t[-1]

    def rows(name: str, quantity: str) -> list[Row]:
        def integrated(model: str) -> Row:
            def cell(study: Study) -> str:
                counts = study.counts[model]
                return f"{np.interp(end, counts.t, getattr(counts, quantity)):.3f}"

            return f"{name}, rates of `{model}`", cell

        def simulated(step: float) -> Row:
            def cell(study: Study) -> str:
                counts = study.simulated_counts[step]
                value, error = (getattr(counts, x)[-1] for x in (quantity, f"{quantity}_error"))
                return f"{value:.3f} ± {error:.3f}"

            return f"{name}, simulated at {step:g} δ", cell

        return [*map(integrated, studies[0].counts), *map(simulated, studies[0].simulated_counts)]

    page.say(f"The up-crossings in [0, {end:g}]:")
    _table(page, studies, rows("Mean count", "mean") + rows("Fano factor", "fano"))
    last = _each(studies, lambda s: f"{s.counts['fbm_baghram'].fano[-1]:.1f}")
    page.say(
        f"""As in the paper, the Fano factor is 1 for short windows and then rises. At
        T = {studies[0].simulated.t[-1]:g} it is {last}, and still growing, which fits the strong
        over-dispersion in the paper's text and not the slight one in its caption. But it is no
        property of fBm. A rough path that reaches the barrier crosses it infinitely often, so the
        count and its Fano factor grow without limit as the step shrinks, and the library warns of
        that. The rates describe the count at the step δ alone, and since a discrete path is not
        quite a smooth one, they match it closely but not exactly."""
    )
