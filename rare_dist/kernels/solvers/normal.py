"""The normal law's distribution function, far into its tail."""

import math

from ..options import part

LOG_ROOT_2PI = 0.5 * math.log(2 * math.pi)


@part
def log_cdf(z: float) -> float:
    if z > 8.3:
        return 0.0
    if z > -30:
        return math.log(0.5 * math.erfc(-z / math.sqrt(2)))
    w = 1 / (z * z)
    return -0.5 * z * z - LOG_ROOT_2PI + math.log((1 - w * (1 - 3 * w * (1 - 5 * w))) / -z)


@part
def below(z: float) -> tuple[float, float, float]:
    """log Φ(z), and the mean and the variance of a standard normal given that it is below z."""
    mass = log_cdf(z)
    if z < -30:
        return mass, z + 1 / z, 1 / (z * z)
    mills = math.exp(-0.5 * z * z - LOG_ROOT_2PI - mass) if z < 8.3 else 0.0
    return mass, -mills, 1 - mills * (mills + z)
