"""Write a controller in one of the export formats."""

from numpy.typing import ArrayLike

from hal.errors import InputError
from hal.files import PathLike
from rt_runtime.controller.controller import Controller
from rt_runtime.controller.file import load_controller


def export(
    controller: Controller | PathLike, path: PathLike, format: str, *, at: ArrayLike | None = None
) -> tuple[str, ...]:
    """Write the controller to `path`, and return the notes that its user should read."""
    if not isinstance(controller, Controller):
        controller = load_controller(controller)
    if format != "npz":
        raise InputError(f"the format '{format}' is unknown; choose npz")
    notes = []
    if not controller.is_scheduled:
        at = None
    elif at is None:
        raise InputError("the controller is scheduled; choose a position with --at")
    elif (controller.schedule.clamp(at) != at).any():
        notes.append("the position is outside the controller's range, and was clamped")
    controller.state_space(at).save(path)
    return tuple(notes)
