"""Install the package into a clean environment outside the checkout, and run the main job there.

Usage: python tests/check_install.py wheel|git|lowest

``lowest`` is the wheel with every dependency at its declared lower bound.
"""

import os
import subprocess
import sys
import tempfile
import tomllib
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
# What the main job does not reach: Dask's undocumented parts, TLS, batch jobs and the extras.
TESTS_AT_THE_LOWEST = [
    "clusters/test_internals.py",
    "clusters/test_job_script.py",
    "clusters/test_job_queue.py::test_jobs_are_closed_to_strangers_and_their_keys_are_private",
    "clusters/test_local.py::test_more_work_gets_processes_that_refuse_a_client_without_the_keys",
    "samples/test_dimod_sampler.py",
]


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, f"{command} failed:\n{done.stdout}{done.stderr}"
    return done.stdout + done.stderr


def requirement(source, scratch):
    if source == "git":
        return f"git+{ROOT.as_uri()}"
    # The wheel is built from an sdist, so no file left in build/ can make up for a missing one.
    run(sys.executable, "-m", "build", "--outdir", scratch / "dist", ROOT)
    return next((scratch / "dist").glob("*.whl"))


def at_lower_bounds(requirements):
    assert all(">=" in each for each in requirements), "every dependency needs a lower bound"
    return [each.replace(">=", "==") for each in requirements]


def users_folder(folder):
    """With names that would shadow ours, were they top-level packages."""
    (folder / "conf" / "grid").mkdir(parents=True)
    for name in ("sampler.py", "allocator.py", "pipeline.py", "conf/__init__.py"):
        (folder / name).write_text("raise SystemExit('the user\\'s own module was imported')\n")
    (folder / "conf" / "grid" / "mine.yaml").write_text("eta: 6:10:2\nT_star: 2\nK: 50*eta\n")
    return folder


def without_write_access():
    """Root may write anywhere, so it gives up the capability that allows that."""
    return ["setpriv", "--bounding-set=-dac_override"] if os.geteuid() == 0 else []


def check(source, scratch):
    environment, bin_ = scratch / "env", scratch / "env" / "bin"
    venv.create(environment)
    pip = [sys.executable, "-m", "pip", "--python", bin_ / "python"]
    pins = at_lower_bounds(PROJECT["dependencies"]) if source == "lowest" else []
    run(*pip, "install", "--no-compile", requirement(source, scratch), *pins)
    package = next(environment.glob("lib/*/site-packages/boltzsweep"))
    installed = set(package.rglob("*"))
    run("chmod", "-R", "a-w", package)

    here = users_folder(scratch / "work")
    variables = {k: v for k, v in os.environ.items() if not k.startswith(("PYTHON", "NUMBA"))}
    options = {"cwd": here, "env": variables | {"XDG_CACHE_HOME": str(scratch / "cache")}}
    boltzsweep = [*without_write_access(), bin_ / "boltzsweep"]
    assert "computed 288, reused 0, failed 0" in run(*boltzsweep, "run", **options)
    own = run(*boltzsweep, "run", "--config-dir", "conf", "grid=mine", **options)
    assert "computed 3, reused 0, failed 0" in own
    measured = ["grid.eta=12", "grid.T_star=2", "grid.K=1e4", "grid.bound=measured", "store=m.zarr"]
    assert "reused 0, failed 0" in run(*boltzsweep, "run", *measured, **options)
    assert "failed 0" in run(*boltzsweep, "extend", "results/mine.zarr", "grid.T_star=3", **options)
    assert run(*boltzsweep, "show", "results/mine.zarr", "--csv", **options).count("\n") == 7
    assert "6 confirmed" in run(*boltzsweep, "show", "results/mine.zarr", **options)
    run(*boltzsweep, "report", "results/default.zarr", **options)
    assert (here / "report.html").read_text().count("<figure") == 6
    script = "from boltzsweep.pipeline import sweep; print(sweep([]).status.size)"
    assert "288" in run(*without_write_access(), bin_ / "python", "-c", script, **options)
    homeless = {"cwd": here, "env": variables | {"XDG_CACHE_HOME": str(package)}}
    assert "K = 437 " in run(*boltzsweep, "plan", "--eta", 10, "--T-star", 2, **homeless)
    assert set(package.rglob("*")) == installed, "the read-only install was written to"

    if source == "lowest":
        extras = PROJECT["optional-dependencies"]
        pins += at_lower_bounds(extras["jobqueue"] + extras["dimod"])
        run(*pip, "install", "--no-compile", "pytest", *pins)
        tests = [ROOT / "tests" / "pipeline" / name for name in TESTS_AT_THE_LOWEST]
        pytest = [bin_ / "pytest", "-m", "not slow", "-p", "no:cacheprovider"]
        run(*pytest, *tests, **options)


if __name__ == "__main__":
    if sys.argv[1:] not in (["wheel"], ["git"], ["lowest"]):
        sys.exit(__doc__)
    with tempfile.TemporaryDirectory() as folder:
        check(sys.argv[1], Path(folder))
    print(f"the {sys.argv[1]} install works")
