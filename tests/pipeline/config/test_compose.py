"""Overrides and YAML files as people write them, from the command line and from Python alike."""

import os
import sys
from pathlib import Path

import hydra
import numpy as np
import pytest

from boltzsweep.pipeline import InputError
from boltzsweep.pipeline.config import hydra_internals
from boltzsweep.pipeline.config.compose import request_from_overrides, requests_from_command_line
from boltzsweep.pipeline.config.yaml_files import MAX_CHARACTERS, MAX_DEPTH, MAX_VALUES, read_yaml
from boltzsweep.pipeline.grid.axes import parse_axis

both_ways = pytest.mark.parametrize(
    "compose",
    [request_from_overrides, lambda arguments: requests_from_command_line(arguments)[0]],
    ids=["python", "command"],
)


@pytest.mark.parametrize(
    "overrides", [[], ["grid=cold", "grid.K=1,2", "seed=${grid.eta}"], ["cluster=slurm", "+x=1"]]
)
def test_plain_overrides_skip_hydras_app_and_compose_the_same(overrides, monkeypatch):
    (by_the_app,) = requests_from_command_line([*overrides, "hydra.verbose=false"])
    monkeypatch.delattr(hydra, "main")
    assert requests_from_command_line(overrides) == [by_the_app]


def own_grid(text, folder="conf"):
    Path(folder, "grid").mkdir(parents=True, exist_ok=True)
    Path(folder, "grid/mine.yaml").write_text(text)
    return ["--config-dir", folder, "grid=mine"]


@pytest.mark.parametrize(
    "name", ["modèle.csv", "my graph (2).csv", "~/it's.csv", "L=4&J#1.txt", "模型.npy", "a\\b é\\"]
)
def test_a_files_name_needs_no_quotes_wherever_it_stands(name):
    config = request_from_overrides(
        [
            f"models.a.file={name}",
            f"models.b={{format: ising, file: {name} }}",
            f"grid.model=[ring, {name} ]",
            f"grid.cases=[{{model: {name} , K: 2*(3+4)}}]",
            f"grid.name={name}",
            f"store=${{seed}}{name}",
        ]
    ).config
    assert config["models"] == {"a": {"file": name}, "b": {"format": "ising", "file": name}}
    assert config["grid"]["model"] == ["ring", name]
    assert config["grid"]["cases"] == [{"model": name, "K": "2*(3+4)"}]
    assert (config["grid"]["name"], config["store"]) == (name, f"0{name}")


@pytest.mark.parametrize(
    ("override", "expected"),
    [
        ("store=1.10", "1.10"),
        ("store=a,b.zarr", "a,b.zarr"),
        ("store='a b.zarr'", "a b.zarr"),
        ("store=out_${grid.name}.zarr", "out_default.zarr"),
        ("store=${oc.env:NO_SUCH_VARIABLE,${seed}x}", "0x"),
        ("models.m.note=${store}/logs", "results/default.zarr/logs"),
        (r"models.m.note=a\,b\(c\)", "a,b(c)"),
        ("models.m.note=float(1)", 1.0),
        ("grid.model=100", "100"),
        ("grid.model='a,b.csv',ring", ["a,b.csv", "ring"]),
        ("grid.K=[${seed},2*(eta+1)]", [0, "2*(eta+1)"]),
        ("grid.cases=null", None),
    ],
)
def test_what_an_override_gives(override, expected):
    found = request_from_overrides([override]).config
    for key in override.partition("=")[0].split("."):
        found = found[key]
    assert found == expected


@pytest.mark.parametrize(
    "sweep",
    [
        "range(0.5,2.5,0.5)",
        "range(0.1, 0.4, 0.1)",
        "range(3,1,-0.75)",
        "range(start=2,stop=8,step=3)",
        "choice(2,0.5)",
        "sort(range(1,3))",
    ],
)
def test_a_sweep_gives_the_axis_what_a_multirun_gives_its_jobs(sweep):
    jobs = requests_from_command_line(["--multirun", f"grid.T_star={sweep}"])
    axis = request_from_overrides([f"grid.T_star={sweep}"]).config["grid"]["T_star"]
    assert len(jobs) > 1
    expected = parse_axis("T_star", [job.config["grid"]["T_star"] for job in jobs])
    assert parse_axis("T_star", axis).tolist() == expected.tolist()


@both_ways
def test_interpolations_know_the_grid_and_hydra(compose):
    store = "${hydra:runtime.cwd}/${grid.name}/${hydra:runtime.output_dir}/${hydra:job.name}"
    request = compose([*own_grid("eta: 5", "Zoë's, 2"), f"store={store}"])
    assert request.config["store"] == f"{Path.cwd()}/mine/{Path.cwd()}/boltzsweep run"


def test_inside_another_app_hydras_values_are_that_apps(monkeypatch):
    stores = []

    @hydra.main("pkg://boltzsweep.conf", version_base="1.3")
    def app(_):
        stores.append(request_from_overrides(["store=${hydra:job.name}"]).config["store"])

    quiet = ["hydra/job_logging=none", "hydra/hydra_logging=none"]
    monkeypatch.setattr(sys, "argv", ["app", "hydra.job.name=theirs", *quiet])
    with hydra_internals.callers_app_set_aside():
        app()
    assert stores == ["theirs"]


@pytest.mark.parametrize(
    "preamble",
    [
        "---\n# @package _global_\n",
        "%YAML 1.2\n--- # @package _global_\n",
        "# @author A. N. Other\n" + "# A licence.\n" * 60 + "\n#@package _global_ # any key\n---\n",
    ],
)
def test_the_package_line_may_stand_anywhere_above_the_keys(preamble):
    config = request_from_overrides(own_grid(preamble + "grid: {eta: 8}\nseed: 1\n")).config
    assert (config["grid"]["eta"], config["seed"]) == (8, 1)


def test_aliases_within_the_limits_are_written_out():
    text = "cases:\n- &first {eta: 8, K: &K 010}\n- {<<: *first, eta: 9}\nT_star: *K\n"
    grid = request_from_overrides(own_grid(text)).config["grid"]
    assert (grid["cases"], grid["T_star"]) == ([{"eta": 8, "K": 10}, {"eta": 9, "K": 10}], 10)


def doubling(template, levels):
    rows = [f"a{n + 1}: &a{n + 1} {template.replace('*', f'*a{n}')}" for n in range(levels)]
    return "\n".join(["a0: &a0 {x: 1}", *rows])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (doubling("[*,*,*,*,*,*,*,*,*]", 9), "line 6: written out, the aliases pass the limit"),
        (doubling("{<<: [*,*,*,*,*,*,*,*,*]}", 9), "the aliases pass the limit"),
        (doubling("[*]", 200), "line 20: nested deeper"),
        ("eta: &a [1, *a]", "the alias *a holds itself"),
        ("eta: " + "[" * 200 + "]" * 200, "line 1: nested deeper than the limit of 20"),
        ("cases:\n" + "- {eta: 10, T_star: 2, K: 100}\n" * 100_000, "in a CSV file"),
        ("cases:\n" + "- {eta: 10}\n" * (MAX_VALUES // 2), "50,000 values. Put many cases"),
        ("#" * MAX_CHARACTERS + "\n", "the limit of 2 MiB"),
        ("eta: *nowhere", "undefined alias"),
        ("eta: 5\n---\neta: 6", "line 2: expected a single document"),
        ("eta: !!python/name:os.system", "could not determine a constructor"),
        ("eta: !!int five", "'five'"),
        ("eta: ${", "mine.yaml: "),
        ("eta: ${grid.K}\nK: ${grid.eta}", "Recursive interpolation"),
        ("5", "must hold YAML keys"),
    ],
    ids=lambda value: value[:30],
)
def test_yaml_past_a_limit_or_in_error_gets_one_line(command, text, words):
    result = command("run", *own_grid(text), "dry_run=true")
    assert (result.status, result.err.count("\n")) == (2, 1)
    assert words in result.err


def test_yaml_may_reach_the_depth_limit():
    Path("deep.yaml").write_text("a: " + "[" * (MAX_DEPTH - 1) + "]" * (MAX_DEPTH - 1))
    assert np.ndim(read_yaml(Path("deep.yaml")).content["a"]) == MAX_DEPTH - 1


def test_damaged_yaml_gives_a_config_or_one_line():
    text = (
        "---\n# @package _global_\ngrid:\n  eta: &e [8, 1:3]\n  cases:\n  - {K: *e, T: '${seed}'}\n"
    )
    pieces = [*"\n\t :-?,[]{}&*!|>'\"%#@`$\\\x01é", "<<: ", "!!set ", "!!binary ", "~", "???"]
    random, refusals = np.random.default_rng(0), []
    for _ in range(1000):
        damaged = list(text)
        for at in random.integers(len(text), size=2):
            damaged[at] = random.choice(pieces)
        Path("mine.yaml").write_text("".join(damaged))
        try:
            read_yaml(Path("mine.yaml"))
        except InputError as error:
            refusals.append(str(error))
    assert 100 < len(refusals) < 1000
    assert [r for r in refusals if "\n" in r or not r.startswith("mine.yaml")] == []


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("grid.eta=" + "[" * 200 + "]" * 200, "nested deeper than the limit"),
        ("grid.eta=range(3,1e12)", "from 1 to 1,000,000 values"),
        ("grid.eta=range(3,9,0)", "range(3,9,0)"),
        ("grid.eta=range(a)", "cannot be read"),
        ("models.modèle.kind=ring", "only ASCII letters"),
        ("--resolve", "--cfg"),
        ("-sc install=bash", "no shell completion"),
        ("--shell-completion install=bash", "no shell completion"),
        ("-m hydra/launcher=no_such_plugin", "choose a cluster"),
    ],
    ids=lambda value: value[:30],
)
def test_what_cannot_be_composed_gets_one_line(command, arguments, words):
    result = command("run", *arguments.split())
    assert (result.status, result.err.count("\n")) == (2, 1)
    assert words in result.err


def test_a_yml_file_is_pointed_out(command):
    arguments = own_grid("eta: 5")
    Path("conf/grid/mine.yaml").rename("conf/grid/mine.yml")
    assert "rename conf/grid/mine.yml" in command("run", *arguments).err


def test_hydras_help_offers_no_completion(capsys):
    with pytest.raises(SystemExit):
        requests_from_command_line(["--hydra-help"])
    page = capsys.readouterr().out
    assert "--multirun" in page
    assert "completion" not in page


@pytest.mark.parametrize(
    "arguments",
    [
        "-m hydra/launcher=submitit_slurm seed=1,2",
        "hydra.mode=MULTIRUN hydra/launcher=submitit_slurm",
        "-m --config-dir conf grid=mine",
    ],
)
def test_another_launcher_is_refused_before_it_submits(command, arguments, monkeypatch):
    own_grid("# @package _global_\ndefaults:\n- override /hydra/launcher: submitit_slurm\n")
    for name in ("sbatch", "srun"):
        Path(name).write_text("#!/bin/sh\ntouch submitted\nexit 1\n")
        Path(name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{Path.cwd()}{os.pathsep}{os.environ['PATH']}")
    assert request_from_overrides(["hydra/launcher=submitit_slurm"]), "the plugin is installed"
    result = command("run", *arguments.split())
    assert (result.status, Path("submitted").exists()) == (2, False)
    assert "choose a cluster" in result.err
