"""What release 0.1.0 promised: its names, arguments, flags, columns and files keep working."""

import csv
import gzip
import importlib
import inspect
import json
import pickle
import runpy
import shlex
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import symfpt
from symfpt.cli import main

STORED = Path(__file__).parent / "data" / "release_0.1"
SAMPLING = "paths=None steps=None rng=None executor=None"
OPTIONS = f"side='upper' rtol=None order=None {SAMPLING}"
# Positional arguments in order, then after a star the keywords.
SIGNATURES = {
    "Process": "covariance mean=0 *",
    "Process.given": "self x0=None v0=None *",
    "Process.transformed": "self transform *",
    "Rates": "n1 n2=None * start_inside=1.0 stationary=False knots=()",
    "first_passage": f"process barrier=None t=None method='converged' * {OPTIONS}",
    "crossing_counts": f"process barrier=None t=None method='rates' * side='upper' {SAMPLING}",
    "crossing_rates": "process barrier * side='upper' backend='numpy'",
    "sample_paths": "process t size=1 * rng=None",
    "sweep": f"process barriers t method='converged' * parameters=None {OPTIONS}",
    "generate": "process path * backend='numpy'",
    "derive": "process *",
    "read_record": "path * column=None time_column=None trajectories=None id_column=None "
    "missing=() delimiter=None decimal=None date_order=None encoding=None skip_lines=0",
    "measured_crossings": "x barrier * t=None dt=None side='upper' t_max=None max_step=None "
    "stationary=False",
    "FirstPassage.quantile": "self probability * with_error=False",
    "FirstPassage.restricted_mean": "self * with_error=False",
    "FirstPassage.save": "self path *",
    "FirstPassage.plot": "self path=None *",
    "CrossingCounts.save": "self path *",
    "CrossingRates.n1": "self t *",
    "CrossingRates.n2": "self t1 t2 *",
    "CrossingRates.R": "self t1 t2 *",
}
PROCESS_FLAGS = "-p --param --mean --x0 --v0"
RUN_FLAGS = (
    f"{PROCESS_FLAGS} --transform --barrier --side --lower --t-max --points --method --paths "
    "--steps --seed --scheduler --out"
)
FLAGS = {
    "run": f"{RUN_FLAGS} --rtol --order --plot",
    "counts": RUN_FLAGS,
    "crossings": f"{PROCESS_FLAGS} --transform --process --barrier --side --lower --t-max --dt "
    "--max-step --stationary --out --plot --column --time-column --trajectories --id-column "
    "--missing --delimiter --decimal --date-order --encoding --skip-lines",
    "generate": f"{PROCESS_FLAGS} -o --backend --all --check",
    "derive": f"{PROCESS_FLAGS} --format",
    "check": f"{PROCESS_FLAGS} --barrier --t-max",
    "models": "",
}
# The commands that wrote the stored files.
COMMANDS = {
    "first_passage": "run matern32 --barrier 1 --t-max 4 --points 4 --seed 0 --paths 2000 "
    "--method hertz --method stratonovich --method series --method montecarlo --method converged",
    "sweep": "run oscillator -p 'zeta=[0.05, 0.5]' --barrier 0 --barrier=-1+t/9 --t-max 8 "
    "--points 4 --seed 0 --method hertz --method stratonovich",
    "counts": "counts matern32 --barrier 1 --t-max 4 --points 4",
    "counts_endless": "counts matern32 --barrier 1 --t-max inf",
    "crossings": f"crossings {shlex.quote(str(STORED / 'record.csv'))} --barrier 0.5 --t-max 3",
}
MODELS = {
    "fbm": {"H": 0.3},
    "fbm_smoothed": {"H": 0.8, "delta": 0.1},
    "fbm_baghram": {"H": 0.8},
    "squared_exponential": {"ell": 2, "sigma": 3},
    "matern32": {"ell": 2, "sigma": 3},
    "matern52": {"ell": 2, "sigma": 3},
    "rational_quadratic": {"alpha": 0.5, "ell": 2, "sigma": 3},
    "oscillator": {"zeta": 0.1, "omega": 2, "sigma": 3},
    "random_acceleration": {},
    "excursion_set": {},
}


def missing_members(value, names):
    return [name for name in names.split() if not hasattr(value, name)]


@pytest.mark.parametrize("name", SIGNATURES)
def test_signatures(name):
    function = symfpt
    for part in name.split("."):
        function = getattr(function, part)
    now = inspect.signature(function).parameters.values()
    spelled = {p: p.name + ("" if p.default is p.empty else f"={p.default!r}") for p in now}
    positional, keywords = map(str.split, SIGNATURES[name].split("*"))
    in_order = [text for p, text in spelled.items() if p.kind <= p.POSITIONAL_OR_KEYWORD]
    assert in_order[: len(positional)] == positional
    assert set(keywords) <= set(spelled.values())
    required = {p.name for p in now if p.default is p.empty and "VAR" not in p.kind.name}
    assert required <= set(positional)


@pytest.mark.parametrize("command", FLAGS)
def test_flags(command, capsys):
    with pytest.raises(SystemExit):
        main([command, "--help"])
    assert set(FLAGS[command].split()) <= set(capsys.readouterr().out.replace(",", " ").split())


@pytest.mark.parametrize("model", MODELS)
def test_models(model):
    assert symfpt.Process(model, **MODELS[model]).parameters == MODELS[model]


def test_errors():
    errors = importlib.import_module("symfpt.errors")
    assert issubclass(errors.BreakdownError, errors.SymfptError)
    assert issubclass(errors.SymfptError, ValueError)
    assert errors.SymfptWarning is symfpt.SymfptWarning
    with pytest.raises(symfpt.BreakdownError) as refusal:
        symfpt.first_passage(symfpt.Process("oscillator", zeta=0.05), 0, 8, "stratonovich")
    assert 6 < pickle.loads(pickle.dumps(refusal.value)).time < 8


@pytest.mark.filterwarnings("ignore::symfpt.errors.SymfptWarning")
def test_members_of_results(few_series_points):
    process = symfpt.Process("matern32", mean="t/9").given(x0=0, v0=0).transformed("a*x", a=2)
    assert (process.stationary, process.differentiable) == (False, True)
    options = {
        "series": {"order": 2},
        "montecarlo": {"paths": 500, "steps": 64},
        "converged": {"rtol": 0.02},
    }
    with ThreadPoolExecutor(1) as executor:
        results = {
            method: symfpt.first_passage(
                process, 2, [1, 2], method, rng=0, executor=executor, **options.get(method, {})
            )
            for method in ("hertz", "stratonovich", "series", "montecarlo", "converged")
        }
    for method, result in results.items():
        assert not missing_members(result, "t cdf sf pdf error hazard converged save plot")
        assert (result.method, type(result.notes), type(result.settings)) == (method, tuple, dict)
        assert all(type(note) is str for note in result.notes)
    assert results["montecarlo"].grid_bias.shape == (2,)
    assert results["series"].terms.shape == results["series"].term_errors.shape == (2, 2)
    assert np.all(results["series"].lower <= results["series"].upper)
    assert {"rtol", "seed", "sampler", "span"} <= set(results["converged"].settings)
    assert not missing_members(
        symfpt.crossing_counts(process, 2, 1),
        "t mean variance fano mean_error variance_error fano_error method notes settings",
    )
    assert symfpt.crossing_rates("matern32", 1).n(1, 2, 3) > 0
    assert not missing_members(
        symfpt.derive("squared_exponential"),
        "moments conditional_mean conditional_variance pair_mean pair_covariance n1 n2 render",
    )
    record = symfpt.read_record(STORED / "record.csv")
    assert not missing_members(record, "x t unit reading")
    assert not missing_members(
        symfpt.measured_crossings(record, 0.5),
        "count duration rate rate_band gaps t cdf sf cdf_low cdf_high cdf_hertz cdf_stratonovich "
        "windows mean_count fano fano_low fano_high rates notes inputs plot save",
    )


def columns_of(path):
    with open(path, newline="") as file:
        rows = list(csv.DictReader(file))
    return {name: [row[name] for row in rows] for name in rows[0]}


def keys_of(value, prefix=""):
    if isinstance(value, list):
        return {key for item in value for key in keys_of(item, prefix)}
    if isinstance(value, dict):
        return {k for name, item in value.items() for k in keys_of(item, f"{prefix}/{name}")}
    return {prefix}


@pytest.mark.parametrize("name", COMMANDS)
def test_files_keep_their_columns_and_values(name, tmp_path, few_series_points):
    for suffix in ("csv", "json"):
        assert main([*shlex.split(COMMANDS[name]), "--out", str(tmp_path / f"out.{suffix}")]) == 0
    stored, now = columns_of(STORED / f"{name}.csv"), columns_of(tmp_path / "out.csv")
    assert [column for column in now if column in stored] == list(stored)
    for column, cells in stored.items():
        is_sampled = column.startswith(("series", "montecarlo", "converged"))
        if column == "barrier":
            assert now[column] == cells
        elif not is_sampled and not column.endswith("error"):
            before, after = ([float(cell or "nan") for cell in c] for c in (cells, now[column]))
            np.testing.assert_allclose(after, before, rtol=1e-4, err_msg=column)
    documents = [
        json.loads(p.read_text()) for p in (STORED / f"{name}.json", tmp_path / "out.json")
    ]
    assert documents[0]["format"] == documents[1]["format"]
    assert keys_of(documents[0]) <= keys_of(documents[1])


@pytest.mark.parametrize("name", ["matern32", "started_mpmath"])
def test_check_accepts_released_modules(name, tmp_path, few_check_points):
    path = tmp_path / f"{name}.py"
    path.write_bytes(gzip.decompress((STORED / f"{name}.py.gz").read_bytes()))
    assert main(["check", str(path), "--t-max", "0.5"]) == 0


def test_generated_modules_keep_their_signatures(tmp_path):
    before, after = tmp_path / "before.py", tmp_path / "after.py"
    before.write_bytes(gzip.decompress((STORED / "matern32.py.gz").read_bytes()))
    symfpt.generate("matern32", after)
    released, current = runpy.run_path(str(before)), runpy.run_path(str(after))
    for name, times in (("n1", (1.0,)), ("n2", (1.0, 1.5))):
        assert inspect.signature(current[name]) == inspect.signature(released[name])
        assert current[name](*times, 1, ell=2) == pytest.approx(released[name](*times, 1, ell=2))
