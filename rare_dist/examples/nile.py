"""The model of nile.toml: a level that wanders at random."""

import math

import rare_dist as rd

walk = rd.SDE(lambda x: 0.0, lambda x, t, p: math.sqrt(p.variance), params={"variance": 1000.0})
