"""The binding workload in VCell's finite volume solver. Only the solver is timed, not the making of its input."""

import tempfile
from functools import partial
from importlib.metadata import version
from pathlib import Path

# isort: off
import harness

# isort: on
import pyvcell.vcml as vc
import pyvcell_fvsolver
from binding import DIFFUSION, INITIAL, Binding
from libvcell import vcml_to_finite_volume_input
from pyvcell._internal.simdata.simdata_models import PdeDataSet

MOLECULES = 602.214179
"""In 1 µM µm³. VCell counts a membrane's species in molecules per µm², and the bulk's in µM."""


def model_of(workload: Binding, cells: int, tolerance: float) -> vc.Biomodel:
    """The ball lies in a box with `cells` cells a side, one of which is outside it at each end."""
    half = cells / (cells - 2)
    geometry = vc.Geometry(name="box", origin=3 * (-half,), extent=3 * (2 * half,), dim=3)
    geometry.add_sphere(name="ball", radius=1.0, center=(0.0, 0.0, 0.0))
    geometry.add_background(name="outside")
    geometry.add_surface(name="sphere", sub_volume_1="ball", sub_volume_2="outside")
    model = vc.Model(name="binding")
    biomodel = vc.Biomodel(name="binding", model=model)
    application = biomodel.add_application("binding", geometry=geometry)
    for name, dim in ("ball", 3), ("outside", 3), ("sphere", 2):
        application.map_compartment(model.add_compartment(f"{name}_compartment", dim), name)
    for name, (offset, slope) in INITIAL.items():
        home, unit = ("ball", 1.0) if name == "A" else ("sphere", MOLECULES)
        species = model.add_species(f"species_{name}", f"{home}_compartment")
        application.map_species(species, f"{unit} * ({offset} + {slope} * z)", DIFFUSION[name])
    reaction = model.add_reaction_mass_action(
        "binding", "sphere_compartment", ["species_A", "species_X"], ["species_B"], kf=1.0, kr=1.0
    )
    application.map_reaction(reaction, enabled=True)
    simulation = application.add_sim("run", workload.end, workload.end, mesh_size=3 * (cells,))
    simulation.relative_tolerance = simulation.absolute_tolerance = tolerance
    return biomodel


def solve(workload: Binding, scale: float, *, cells: int, tolerance: float) -> harness.Checked:
    biomodel = model_of(workload, max(8, round(cells * scale ** (1 / 3))), tolerance)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        written, message = vcml_to_finite_volume_input(vc.to_vcml_str(biomodel), "run", folder)
        if not written:
            raise SystemExit(f"VCell refused the model: {message}")
        inputs, shape = next(folder.glob("*.fvinput")), next(folder.glob("*.vcg"))
        harness.restart_clock()
        if status := pyvcell_fvsolver.solve(str(inputs), str(shape), name):
            raise SystemExit(f"VCell's solver ended with status {status}")
        results = PdeDataSet(base_dir=folder, log_filename=f"{inputs.stem}.log")
        results.read()
        final = {
            block.var_info.var_name[-1]: results.get_data(block.var_info, workload.end)
            for block in results.variables_block_headers()
            if "species_" in block.var_info.var_name
        }
    unknowns = int((final["A"] > 0).sum()) + 2 * len(final["B"])
    return harness.Checked(unknowns, [float(final["B"].max()) / MOLECULES])


VARIANTS = {"binding": {"finite-volumes": partial(solve, cells=30, tolerance=1e-2)}}

if __name__ == "__main__":
    harness.main("vcell", version("pyvcell-fvsolver"), VARIANTS)
