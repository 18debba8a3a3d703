"""From intensity and vulnerability to damage and casualties: RISK-UE level 1, and ATC-13."""

import numpy as np
from scipy.special import betainc

from bridges._seismic.projection import Floats

GRADES = ("none", "slight", "moderate", "heavy", "very heavy", "collapse")

# For each grade D0 to D5: the share of buildings that is uninhabitable, then the shares of their occupants
# lightly injured, seriously injured and dead. Unverified: see docs/reference/seismic-models.md.
LOSSES = np.array(
    [
        (0, 0, 0, 0),
        (0, 3e-4, 4e-5, 1e-5),
        (0, 3e-3, 4e-4, 1e-4),
        (0.5, 3e-2, 4e-3, 1e-3),
        (1, 0.3, 0.04, 0.01),
        (1, 0.4, 0.4, 0.2),
    ]
)

_BETA_SPREAD = 8


def mean_grade(intensity: Floats, vulnerability: Floats) -> Floats:
    return np.asarray(2.5 * (1 + np.tanh((intensity + 6.25 * vulnerability - 13.1) / 2.3)))


def grade_shares(intensity: Floats, vulnerability: Floats) -> Floats:
    """A row of six shares, D0 to D5, for each pair."""
    mean = mean_grade(intensity, vulnerability)[:, None]
    shape = _BETA_SPREAD * (0.007 * mean**3 - 0.0525 * mean**2 + 0.2875 * mean)
    shape = np.clip(shape, 1e-6, _BETA_SPREAD - 1e-6)
    below = betainc(shape, _BETA_SPREAD - shape, np.arange(1, 6) / 6)
    return np.asarray(np.diff(below, prepend=0, append=1))
