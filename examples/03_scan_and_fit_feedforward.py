"""Scan a stage that is heavier than its rig file says, fit the feedforward to that run, and scan a meander."""

import stagetune

rig = stagetune.load_rig("mmpa-sim")
heavier = rig.model_copy(update={"simulation": rig.simulation.model_copy(update={"mass_kg": 11.0})})

with stagetune.connect(heavier) as stage:
    first = stage.scan()  # pass a tuned controller here; without one, the cautious controller scans
    feedforward = stagetune.fit_feedforward(first, stage.rig)
    second = stage.scan(path=stage.rig.scan.changed(fields=3), feedforward=feedforward)

print(f"fitted: {feedforward.mass[0]:.2f} kg, with a delay of {1e6 * feedforward.delay_s[0]:.0f} µs")
print(f"peak x error: {1e6 * first.errors().peak[0]:.2f} µm, then {1e6 * second.errors().peak[0]:.2f} µm")
second.save("meander.npz")
