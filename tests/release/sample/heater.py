import numpy as np
from mpi4py import MPI

import dynbc_petsc as dynbc

problem = dynbc.Problem(
    mesh=dynbc.Mesh(shape="square"),
    bulk=dynbc.Bulk(diffusion=lambda x, y: 1 + x * y),
    surface=dynbc.Surface(parts={"bottom": dynbc.Part(source=lambda x: np.pi * np.sin(np.pi * x))}),
    elements=dynbc.Elements(u="P2", p="P2", multiplier="DG0"),
    time=dynbc.Time(end=0.5, step=0.1),
    adapt=dynbc.Adapt(tolerance=0.01),
    output=dynbc.Output(directory="heater"),
)
result = dynbc.solve(problem)

heat = result.column("integral_u") + result.column("integral_p")
centre = result.u([[0.5, 0.5]])[0]  # collective: all ranks call it
if MPI.COMM_WORLD.rank == 0:
    print(f"heat {heat[-1]:.4f}, u at the centre {centre:.2f}")
