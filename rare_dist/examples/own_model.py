"""The model of own_model.toml: a damped pendulum under a random torque."""

import math

import rare_dist as rd


def drift(x, t, p):
    angle, speed = x[0], x[1]
    return speed, -math.sin(angle) - p.friction * speed


def diffusion(x, t, p):
    return 0.0, p.noise  # One number for each component: the noise acts on the speed alone.


pendulum = rd.SDE(drift, diffusion, dim=2, params={"friction": 0.3, "noise": 0.3})
