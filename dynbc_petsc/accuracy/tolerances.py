"""The tolerances in space and time, which follow the estimated error from step to step and from pass to pass."""

from __future__ import annotations

from dataclasses import dataclass, field

FIRST_IN_TIME, LOOSEST_IN_TIME = 0.5, 2.5
"""For one step's error in time over the allowed error, times the result's share of the difference."""

TARGET = 0.5
"""The share of the allowed error that changes of the tolerances aim at."""

ALERT = 0.75
"""Below this share of the allowed error the tolerances may loosen. Above it they tighten while the error grows."""

MOST_LOOSENING, RECOVERY, TIGHTENING = 1.4, 1.08, 0.8
MEMORY = 0.85
"""What is left of a peak after a step."""

BLAME = 0.4
"""Of the two errors over their first tolerances, the smaller one is spared at first if it is below this share."""

SURGE = 1.5
"""So is an error that has not grown by this factor over its recent peak, if the other one has."""

DEEPEST = 1 / 16
"""Within one pass, a tolerance falls to this share of where it started. Beyond that, a new pass is cheaper."""

HEADROOM = 4.0
"""About the factor by which a tolerance that binds exceeds the mean of its errors."""

LEAST_IN_SPACE, LEAST_IN_TIME = {2: 0.05, 3: 0.2}, 0.002
"""The least factors from one pass to the next. The steps may be alone to blame, and cells cost more, most in 3D."""


@dataclass
class Tolerances:
    """`space` is for the weighted estimator, and `time` for a step's error over the allowed one.

    This pass started with `first_space` and `first_time`. They are not exceeded before `strict_until`, when the pass
    before failed. The global error in time goes like the tolerance to the power 1/`time_exponent`. `peaks` are the
    fading maxima of the error over the allowed one, of the estimator and of the error in time. `integrals` are those
    of 1 and of the last two over this pass.
    """

    space: float
    time: float
    first_space: float
    first_time: float
    loosest_space: float
    loosest_time: float
    time_exponent: float
    strict_until: float | None = None
    safe_space: float | None = None
    passes: int = 1
    excess: float = 0.0
    peaks: list[float] = field(default_factory=lambda: [0.0, 0.0, 0.0])
    integrals: list[float] = field(default_factory=lambda: [0.0, 0.0, 0.0])

    @classmethod
    def first(cls, space: float, loosest_space: float, share: float, stages: int, order: int) -> Tolerances:
        # An estimate of the method's own order is the error itself, which adds up over some hundred steps.
        adds_up = 0.02 if order < stages + 1 else 1.0
        time, loosest = adds_up * FIRST_IN_TIME / share, LOOSEST_IN_TIME / share
        return cls(space, time, space, time, loosest_space, loosest, (stages + 1) / order)

    def follow(self, t: float, size: float, excess: float, estimator: float, time_error: float) -> None:
        """After an accepted step of this `size` up to t, whose error is `excess` times the allowed one."""
        added = size, size * estimator, size * time_error
        self.integrals = [old + each for old, each in zip(self.integrals, added, strict=True)]
        latest = excess, estimator, time_error
        self.peaks = [max(MEMORY * peak, each) for peak, each in zip(self.peaks, latest, strict=True)]
        is_free = self.strict_until is None or t > self.strict_until
        if excess > ALERT and excess > self.excess:
            self.tighten(TIGHTENING, estimator, time_error)
        elif excess < ALERT and (self.strict_until is None or excess <= self.excess):
            space = self._loosened(self.space, self.safe_space or self.first_space, self.peaks[1])
            time = self._loosened(self.time, self.first_time, self.peaks[2])
            self.space = min(space, self.loosest_space if is_free else self.first_space)
            self.time = min(time, self.loosest_time if is_free else self.first_time)
        self.excess = excess

    def _loosened(self, tolerance: float, first: float, peak: float) -> float:
        """As far as an error that grows in proportion stays below the alert, or else slowly back to the first."""
        proven = ALERT * peak / max(self.peaks[0], 1e-9)
        return max(tolerance, min(proven, MOST_LOOSENING * tolerance), min(RECOVERY * tolerance, first))

    def tighten(self, factor: float, estimator: float, time_error: float, blame: float = BLAME) -> bool:
        """Each tolerance whose error is at least the share `blame` of the other. Says whether both were."""
        in_space, in_time = estimator / self.first_space, time_error / self.first_time
        if blame and min(self.peaks) > 0:
            has_grown = estimator > SURGE * self.peaks[1], time_error > SURGE * self.peaks[2]
            if has_grown[0] != has_grown[1]:
                in_space, in_time = in_space * has_grown[0], in_time * has_grown[1]
        if blame and in_time < in_space:  # A shorter step undoes little of what earlier ones have left.
            in_time = 0.0
        least = max(blame * max(in_space, in_time), DEEPEST**2)
        if in_space >= least:
            self.space = max(factor * min(self.space, estimator / TIGHTENING), DEEPEST * self.first_space)
        if in_time >= least:
            self.time = max(factor * min(self.time, time_error / TIGHTENING), DEEPEST * self.first_time)
        return min(in_space, in_time) >= least or not blame

    def blame_space(self, excess: float, estimator: float) -> None:
        """Finer meshes alone have mended a miss by this `excess`, so that `estimator` is known to be too much."""
        self.safe_space = min(estimator / excess, self.first_space)

    def for_next_pass(self, t: float, factor: float, dim: int) -> None:
        """The pass has failed up to time t, and the next one should have `factor` times its error.

        Where it stayed far below a tolerance, only one near what it had will change anything.
        """
        duration, *integrals = self.integrals
        firsts = self.first_space, self.first_time
        used = [
            min(HEADROOM * integral / (duration * first), 1.0) if duration else 1.0
            for integral, first in zip(integrals, firsts, strict=True)
        ]
        self.space = self.first_space = max(factor * used[0], LEAST_IN_SPACE[dim]) * self.first_space
        self.time = self.first_time = max(factor**self.time_exponent * used[1], LEAST_IN_TIME) * self.first_time
        self.strict_until, self.passes, self.excess = max(t, self.strict_until or t), self.passes + 1, 0.0
        self.safe_space = None
        self.peaks, self.integrals = [0.0, 0.0, 0.0], [0.0, 0.0, 0.0]
