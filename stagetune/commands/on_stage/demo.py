"""stagetune demo"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from stagetune import console
from stagetune.commands.on_stage.compare import describe_comparison, write_comparison

if TYPE_CHECKING:
    from hal.base.progress import Progress
    from stagetune.comparison import Comparison

RIG = "mmpa-sim"
# Ordinary flaws of a real actuator, which the reference rig lacks.
IMPERFECTIONS = {
    "mass_kg": 10.2,
    "harmonics": [[3, 0.008], [5, 0.004]],
    "centre_of_mass_m": [0.0015, -0.001, 0.001],
    "eddy_damping_n_s_m": 4.0,
}
# As in the paper, the experiment is about Ry: it is pushed, and the other axes only have to be good enough.
BANDWIDTH_HZ = "50,50,50,50,max,50"
# With one notch, no schedule could gain much: the worst position alone admits little more than the robust design.
NOTCHES = 2
# Commissioning needs only a robust controller here, since the comparison tunes both kinds afterwards.
FIRST: dict[str, Any] = {"bandwidth_hz": BANDWIDTH_HZ, "schedule_degree": 0, "positions": 6}


def demo(
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for all that it writes.")] = Path("demo-output"),
    effort: Annotated[float, typer.Option(metavar="FACTOR", help="How long each tuning searches.")] = 1.0,
    as_json: console.JsonFlag = False,
) -> None:
    """Commission the simulated planar actuator, and lower its scan error step by step to the noise."""
    from hal.base.files import make_folder
    from stagetune.comparison import compare
    from stagetune.connection import connect
    from tuner.commissioning.commissioning import commission

    make_folder(out)
    quick = effort / 4 if effort >= 0.2 else effort
    console.note([f"{RIG} is a simulation of an assumed stage. This takes a few minutes; the first run also compiles"])
    with console.progress_bars() as progress:
        with connect(rig := _write_rig(out), fault_folder=out) as stage:
            done = commission(stage, out / "commissioning", restart=True, progress=progress, effort=quick, **FIRST)
        alike: dict[str, Any] = {"bandwidth_hz": BANDWIDTH_HZ, "notches": NOTCHES, "effort": effort}
        result = compare(rig, done.tuning.frfs, progress=progress, **alike)
        ladder = _climb(rig, result, out, progress)
    page = write_comparison(result, out)
    trials = done.rounds[-1].verification.trials
    commissioned = (
        f"Identified the stage in closed loop at {done.tuning.frfs.points} points, and tuned a controller.\n"
        f"It {'held' if done.verified else 'did NOT hold'} on the stage at {len(trials)} other positions. "
        f"Its files are in {out / 'commissioning'}."
    )
    summary = result.summary() | {"verified": done.verified, "report": str(page), "ladder": ladder}
    rows = [[step, *(f"{1e9 * value:.1f}" for value in rms)] for step, rms in ladder.items()]
    steps = "The rms error of the default scan, in nm and nrad:\n" + console.table(["", *done.rig.axes], rows)
    ending = f"Reports: {page} and {out / 'ladder.html'}"
    console.show(summary, "\n\n".join([commissioned, describe_comparison(result), steps, ending]), as_json)
    raise typer.Exit(0 if done.verified else 1)


def _write_rig(out: Path) -> Path:
    import tomlkit

    from hal.base.files import write_text
    from hal.rig.rig import rig_file

    document: Any = tomlkit.parse(rig_file(RIG).read_text("utf-8"))
    document["simulation"].update(IMPERFECTIONS)
    write_text(out / "rig.toml", tomlkit.dumps(document))
    return out / "rig.toml"


def _climb(rig: Path, compared: "Comparison", out: Path, progress: "Progress") -> dict[str, Any]:
    """Calibrate and learn under the scheduled controller. Returns the rms errors of each step, and the floor."""
    from stagetune.comparison import DEFAULT_PATH
    from stagetune.connection import connect
    from stagetune.reports.page import report
    from stagetune.reports.sections.ladder import steady_rms
    from tuner.learning.calibration.calibrate import calibrate
    from tuner.learning.iterative.learn import learn

    runs, controller = dict(compared.runs[DEFAULT_PATH]), compared.tunings["scheduled"].controller
    with connect(rig, fault_folder=out) as stage:
        calibrate(stage, controller, progress=progress).save(out / "calibrated.toml", rig)
    with connect(out / "calibrated.toml", fault_folder=out) as stage:
        runs["calibrated"] = stage.scan(controller)
        learned = learn(stage, controller, out / "learned.npz", restart=True, progress=progress)
        runs["learned"] = stage.scan(controller, learned=learned.table)
    report(runs, learned, out=out / "ladder.html", title="From feedback alone to the floor")
    return {step: steady_rms(run) for step, run in runs.items()} | {"floor": learned.history.floor}
