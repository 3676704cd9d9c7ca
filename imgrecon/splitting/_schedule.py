"""How the Tikhonov weight ε vanishes and the penalty β grows."""

from collections.abc import Callable
from dataclasses import dataclass

from imgrecon.common.checks import number, positive
from imgrecon.splitting._method import unmet

Schedule = Callable[[float], tuple[float, float]]


@dataclass(frozen=True)
class PowerSchedule:
    """ε = ε₀·(k + k₀)^−r and β = β₀·(k + k₀)^s, for steps k = 1, 2, … or a real time.

    Any callable k ↦ (ε, β) serves as a schedule; this one can also tell whether it meets the
    conditions of each theorem. ``epsilon0=0`` leaves the Tikhonov term out.

    Examples
    --------
    >>> schedule = PowerSchedule(epsilon0=1, beta0=1, r=0.2, s=0.25)
    >>> schedule(1)
    (1.0, 1.0)
    >>> schedule.meets("fb"), schedule.violations("fbf")
    (True, ['r + s < 1/3'])
    """

    epsilon0: float = 1.0
    beta0: float = 1.0
    r: float = 0.1
    s: float = 0.2
    k0: float = 0.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "beta0", positive("beta0", self.beta0))
        for name in ("epsilon0", "r", "s", "k0"):
            object.__setattr__(self, name, number(name, getattr(self, name), low=0))

    def __call__(self, k: float) -> tuple[float, float]:
        t = float(k) + self.k0
        if not t > 0:
            raise ValueError(f"the schedule is undefined at k = {k}; start where k + k0 > 0")
        return self.epsilon0 * t**-self.r, self.beta0 * t**self.s

    def violations(self, theorem: str) -> list[str]:
        """The conditions of the ``"fb"``, ``"fbf"`` or ``"sfbp"`` theorem that fail.

        They assume a step that shrinks like 1/β, as the default one does.
        """
        r, s, tikhonov = self.r, self.s, self.epsilon0 > 0
        least_norm = {"epsilon0 > 0": tikhonov, "0 < r < s": 0 < r < s}
        conditions = {
            "fb": {**least_norm, "r + s < 1/2": r + s < 1 / 2},
            "fbf": {**least_norm, "r + s < 1/3": r + s < 1 / 3},
            "sfbp": {"1/2 < s ≤ 1": 1 / 2 < s <= 1, "s < r ≤ 1": s < r <= 1 or not tikhonov},
        }
        if theorem not in conditions:
            raise ValueError(f"theorem is {theorem!r}; choose 'fb', 'fbf' or 'sfbp'")
        return unmet(conditions[theorem])

    def meets(self, theorem: str) -> bool:
        """Whether all conditions of that theorem hold."""
        return not self.violations(theorem)
