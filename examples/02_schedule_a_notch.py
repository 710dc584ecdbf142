"""An axis that shows one mode at one end of its travel and another at the other: robust against scheduled."""

import numpy as np

import stagetune

hz, positions_m = np.geomspace(2, 1900, 400), np.linspace(-0.1, 0.1, 5)
s = 2j * np.pi * hz


def mode(mode_hz):
    return 1 / (s**2 + 0.04 * 2 * np.pi * mode_hz * s + (2 * np.pi * mode_hz) ** 2)


plants = [(1 / s**2 + 4 * x * mode(220) - (0.4 + 4 * x) * mode(400)) * np.exp(-4e-4 * s) for x in positions_m]
frfs = stagetune.FrfSet(hz, np.array(plants)[..., None, None], positions_m, sample_rate_hz=4000)

for degree in (0, 1):
    result = stagetune.tune(frfs, schedule_degree=degree, effort=0.2)
    notch_hz = [round(result.controller.notches(at)[0].acts_at_hz) for at in frfs.scheduling]
    print(f"degree {degree}: {result.check.mean_bandwidth_hz:.0f} Hz, with the notch at {notch_hz} Hz")
