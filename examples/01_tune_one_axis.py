"""Tune one axis from its frequency response, and export the controller as C."""

import numpy as np

import stagetune

hz = np.geomspace(2, 1900, 400)
s, mode = 2j * np.pi * hz, 2 * np.pi * 310
plant = (1 / s**2 - 0.5 / (s**2 + 0.04 * mode * s + mode**2)) / 4 * np.exp(-4e-4 * s)

result = stagetune.tune(stagetune.FrfSet(hz, plant[None, :, None, None]), sample_rate_hz=4000, max_gain=2e7)
print(f"{result.check.verdict}, {result.check.mean_bandwidth_hz:.0f} Hz, S {result.check.peak_s_db:.1f} dB")
stagetune.export(result.controller, "axis.c")
