"""Types of the compiled module; the .pyx file says what its functions do."""

import numpy as np

def padded(traces: np.ndarray) -> np.ndarray: ...
def residuals(
    values: np.ndarray,
    dofs: np.ndarray,
    basis: np.ndarray,
    slopes: np.ndarray,
    diffusion: np.ndarray,
    given_flux: np.ndarray | None,
    flux_slopes: np.ndarray,
    reaction: np.ndarray,
    drive: np.ndarray,
    capacity: np.ndarray,
    decline: np.ndarray | None,
    metrics: np.ndarray,
    volumes: np.ndarray,
    facets: np.ndarray,
    codes: np.ndarray | None,
    traces: np.ndarray,
    squares: np.ndarray,
    flows: np.ndarray,
    squared_areas: np.ndarray | None,
) -> None: ...
def weigh(
    indicators: np.ndarray,
    squares: np.ndarray,
    cell_weights: np.ndarray,
    flows: np.ndarray,
    facet_weights: np.ndarray,
    facets: np.ndarray,
) -> tuple[float, float]: ...
def gaps(
    given: np.ndarray,
    flows: np.ndarray,
    facets: np.ndarray,
    areas: np.ndarray,
    orders: np.ndarray,
    reorderings: np.ndarray,
) -> np.ndarray: ...
