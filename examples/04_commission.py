"""Commission a stage from its rig file alone: identify, tune, and verify between the tuned positions."""

import stagetune

with stagetune.connect("heavy-sim") as stage:
    # Two points, short periods and a modest target keep this quick. With no options it covers the whole range.
    result = stagetune.commission(
        stage,
        "commissioned",
        points=[(-0.02, -0.02), (0.02, 0.02)],
        period_s=0.5,
        lines=200,
        positions=2,
        bandwidth_hz=30,
        schedule_degree=0,
        effort=0.1,
    )

for trial in result.rounds[-1].verification.trials:
    print(trial.position, trial.failure or f"S {trial.measured_s_db:.2f} dB, predicted {trial.predicted_s_db:.2f} dB")
print("verified" if result.verified else "not verified", f"at {result.tuning.check.mean_bandwidth_hz:.0f} Hz")
