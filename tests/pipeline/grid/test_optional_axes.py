"""Field, coupling, disorder seed and target distance as axes."""

from pathlib import Path

import numpy as np
import pytest

from boltzsweep.pipeline import InputError
from boltzsweep.sampler import IsingModel
from support import oracle
from support.stores import assert_same_cells, last_counts


def bare(cells):
    return cells.squeeze().reset_coords(drop=True)


def test_a_store_has_only_the_axes_that_were_given(run):
    cells = run("grid.field=[-0.0,0.5]")
    assert set(cells.dims) & {"field", "coupling", "disorder_seed", "target_tv"} == {"field"}
    assert not np.signbit(cells.field).any()


def test_a_cell_equals_that_of_a_named_model_with_its_values(run):
    cells = run("grid.field=[0,0.5]", "grid.coupling=[-1,0.7]", "grid.disorder_seed=[0,3]")
    named = "models.m={kind:ring,field:0.5,coupling:0.7,disorder_seed:3}"
    one = run("grid.model=m", named, "store=one.zarr")
    assert_same_cells(bare(cells.sel(field=0.5, coupling=0.7, disorder_seed=3)), bare(one))
    assert len(np.unique(cells.sel(field=0.5).energy_exact)) == 4


def test_a_file_has_its_couplings_scaled_and_its_fields_shifted(run):
    Path("m.csv").write_text("i,j,J\n0,1,1\n1,2,-2\n0,0,0.25\n")
    cells = run("grid.model=m.csv", "grid.field=0.5", "grid.coupling=3", without=["grid.eta"])
    model = IsingModel.from_edges([(0, 1), (1, 2)], [3, -6], [0.75, 0.5, 0.5])
    exact = oracle.boltzmann(model, 2) @ oracle.energies(model)
    assert cells.energy_exact.item() == pytest.approx(exact)


def test_a_target_on_the_axis_equals_that_setting(run):
    cells = run("grid.target_tv=log:1e-6:1e-2:3")
    one = run("target_tv=1e-4", "store=one.zarr")
    assert_same_cells(bare(cells.sel(target_tv=1e-4)), bare(one))
    assert (np.diff(cells.K_needed.squeeze()) < 0).all()


def test_they_work_in_cases_and_expressions(run):
    cases = "grid.cases=[{coupling:0.5,disorder_seed:1},{coupling:2,disorder_seed:2}]"
    cells = run(cases, "grid.T_star=4*coupling", "grid.field=-coupling/eta")
    assert cells.T_star.values.tolist() == [2, 8]
    np.testing.assert_allclose(cells.field.squeeze(), [-0.5 / 6, -2 / 6])
    # Scaling J, h and T alike changes only the unit of energy.
    same = run("grid.coupling=[0.5,2]", "grid.T_star=4*coupling", "store=b.zarr").squeeze()
    assert same.energy_exact[1].item() == pytest.approx(4 * same.energy_exact[0].item())


@pytest.mark.parametrize(
    ("override", "words"),
    [
        ("grid.T_star=2*coupling", "uses coupling, but grid.coupling has no value"),
        ("grid.disorder_seed=1.5", "grid.disorder_seed must be a whole number"),
        ("grid.disorder_seed=-1", "grid.disorder_seed must be a whole number"),
        ("grid.target_tv=1", "strictly between 0 and 1"),
        ("grid.field=nan", "grid.field must be a number"),
    ],
)
def test_bad_values_are_refused(run, override, words):
    with pytest.raises(InputError, match=words):
        run(override)


def test_a_new_axis_puts_old_cells_at_the_value_that_each_model_had(run):
    models = ["grid.model=[m,ring]", "models.m={kind:ring,field:0.5}"]
    first = run(*models)
    grown = run(*models, "grid.field=1")
    assert grown.field.values.tolist() == [0, 0.5, 1]
    assert grown.status.squeeze().values.tolist() == [[0, 1, 1], [1, 0, 1]]
    for name, field in (("m", 0.5), ("ring", 0)):
        assert_same_cells(bare(grown.sel(model=name, field=field)), bare(first.sel(model=name)))
    assert last_counts(run(*models)) == (0, 2)
    assert_same_cells(
        run(*models, "grid.field=0:1:0.5"), run(*models, "grid.field=0:1:0.5", "store=b.zarr")
    )
