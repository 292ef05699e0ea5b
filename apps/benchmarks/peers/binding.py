"""The binding workload: A + X ⇌ B on the unit ball, with A in the bulk and X and B on the surface.

J = AX − B      ∂t A = D_A ΔA      D_A ∂n A = −J      ∂t X = D_X Δ_Γ X − J      ∂t B = D_B Δ_Γ B + J
"""

from dataclasses import dataclass

DIFFUSION = {"A": 1.0, "X": 0.1, "B": 0.01}
INITIAL = {"A": (1.0, 0.5), "X": (1.0, 1.0), "B": (0.0, 0.0)}
"""Each field starts as a + b z, with these (a, b)."""


@dataclass(frozen=True, kw_only=True)
class Binding:
    """The largest value of B at `end` must be within the share `error` of `peak`, which a spectral solver gave."""

    end: float = 1.0
    peak: float = 0.380176001
    error: float = 0.004

    def true_error(self, peaks: list[float]) -> float:
        return abs(peaks[0] / self.peak - 1)
