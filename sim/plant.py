"""The nonlinear plant, from coil currents to the lengths of the beams.

The field is taken where the mover is halfway through each sample. Rotations are small: they move the
beams' spots, and leave the field alone. Gravity does not bend the plate, but the coils that carry it do.
"""

import math

import numpy as np

from hal.commutation import STATOR, build_stator, field_at, side_and_lift, wrench_of
from hal.jit import inlined, kernel
from hal.parts import MAX_BEAMS, MAX_COILS, X, Y, Z
from hal.records import Record, fill, layout, new_record
from hal.rig import Rig
from hal.truth import MAX_HARMONICS, MAX_MODES, MAX_POWER
from sim.body import mode_shapes, transitions, true_inertia
from sim.stops import STOPS, build_stops, collide

_POWERS = MAX_POWER + 1
_NO_CURRENT_A = 1e-12
_COORDINATE = layout(position=float, velocity=float, before=float, held=float, fading=float, transition=(float, (2, 4)))
_AMPLIFIER = layout(command_a=float, current_a=float, gain=float)
_BEAM = layout(direction=(float, 3), through=(float, 3), length_m=float)
# One term c uⁱ vʲ of the shape of one coordinate.
_TERM = layout(coordinate=np.uint32, coefficient=float, i=np.uint32, j=np.uint32)
PLANT = layout(
    stator=STATOR,
    stops=STOPS,
    period_s=float,
    fade=float,
    weight_n=float,
    half_side_m=float,
    centre_of_mass=(float, 3),
    coordinate_count=int,
    body=(_COORDINATE, 6 + MAX_MODES),
    term_count=int,
    terms=(_TERM, MAX_MODES * _POWERS**2),
    harmonic_count=int,
    harmonics=(layout(order=float, amplitude=float), MAX_HARMONICS),
    amplifiers=(_AMPLIFIER, MAX_COILS),
    beam_count=int,
    beams=(_BEAM, MAX_BEAMS),
    u_powers=(float, _POWERS),
    v_powers=(float, _POWERS),
    centre=(float, 3),
)


def build_plant(rig: Rig) -> Record:
    """At the origin, at rest and with no current."""
    truth, shapes, steps = rig.simulation, mode_shapes(rig), transitions(rig)
    terms = [(6 + mode, shapes[mode, i, j], i, j) for mode, i, j in zip(*shapes.nonzero())]
    plant = new_record(
        PLANT,
        stator=build_stator(rig),
        stops=build_stops(rig),
        period_s=1 / rig.sample_rate_hz,
        fade=math.exp(-1 / rig.sample_rate_hz / rig.amplifiers.lag_s),
        weight_n=true_inertia(rig)[Z] * rig.mover.gravity_m_s2,
        half_side_m=rig.mover.side_m / 2,
        centre_of_mass=truth.centre_of_mass_m,
        coordinate_count=len(steps),
        term_count=len(terms),
        terms=np.array(terms, _TERM),
        harmonic_count=len(truth.harmonics),
        harmonics=np.array(list(truth.harmonics), PLANT["harmonics"].base),
        beam_count=rig.beam_count,
    )
    plant["body"]["transition"][: len(steps)] = steps
    ripple = 1 + truth.gain_ripple * np.sin(37 * np.arange(rig.coil_count))
    plant["amplifiers"]["gain"][: rig.coil_count] = ripple * np.array(truth.coil_gains or 1.0)
    turns = truth.beam_misalignment_rad or np.zeros((rig.beam_count, 3))
    for record, beam, turn in zip(plant["beams"], rig.interferometers.beams, turns):
        direction = beam.direction + np.cross(turn, beam.direction)
        fill(record, direction=direction / np.linalg.norm(direction), through=beam.through_m)
    return plant


@kernel
def advance(plant: Record) -> None:
    """One sample, with each amplifier's command held."""
    apply_field(plant)
    for index in range(plant.coordinate_count):
        q = plant.body[index]
        step, position, velocity = q.transition, q.position, q.velocity
        q.before = position
        q.position = step[0, 0] * position + step[0, 1] * velocity + step[0, 2] * q.held + step[0, 3] * q.fading
        q.velocity = step[1, 0] * position + step[1, 1] * velocity + step[1, 2] * q.held + step[1, 3] * q.fading
        if abs(q.position) + abs(q.velocity) < 1e-100:  # a mode at rest would decay into slow denormals
            q.position, q.velocity = 0.0, 0.0
    collide(plant.stops, plant.body, plant.period_s)
    for index in range(plant.stator.count):
        amplifier = plant.amplifiers[index]
        excess = (amplifier.current_a - amplifier.command_a) * plant.fade
        amplifier.current_a = amplifier.command_a + (excess if abs(excess) > _NO_CURRENT_A else 0.0)


@kernel
def apply_field(plant: Record) -> None:
    """The held and the fading force on each coordinate during the coming sample, gravity included."""
    body, stator = plant.body, plant.stator
    _locate_centre(plant, plant.period_s / 2)
    x, y, z = plant.centre[X], plant.centre[Y], plant.centre[Z]
    field, arm = field_at(stator, x, y, z), plant.centre_of_mass
    for index in range(plant.coordinate_count):
        body[index].held, body[index].fading = 0.0, 0.0
    body[Z].held = -plant.weight_n
    for index in range(stator.count):
        coil, amplifier = stator.coils[index], plant.amplifiers[index]
        if amplifier.command_a == 0 and amplifier.current_a == 0:
            continue
        held = amplifier.gain * amplifier.command_a
        fading = amplifier.gain * amplifier.current_a - held
        side, lift = _with_harmonics(plant, coil, side_and_lift(coil, field))
        dx, dy = coil.x - x, coil.y - y
        column = wrench_of(coil.pushes_x, side, lift, dx - arm[X], dy - arm[Y], stator.magnet_z - arm[Z])
        for axis in range(6):
            body[axis].held += column[axis] * held
            body[axis].fading += column[axis] * fading
        _mean_powers(plant.u_powers, dx, 0.0 if coil.pushes_x else coil.length_m, plant.half_side_m)
        _mean_powers(plant.v_powers, dy, coil.length_m if coil.pushes_x else 0.0, plant.half_side_m)
        for slot in range(plant.term_count):
            term = plant.terms[slot]
            force = lift * _value(plant, term)
            body[term.coordinate].held += force * held
            body[term.coordinate].fading += force * fading


@kernel
def measure(plant: Record) -> None:
    """Each beam's `length_m`, counted from a flat mover at the origin."""
    body, centre = plant.body, plant.centre
    _locate_centre(plant, 0.0)
    for index in range(plant.beam_count):
        beam = plant.beams[index]
        n, through, length = beam.direction, beam.through, 0.0
        for i in range(3):
            j, k = (i + 1) % 3, (i + 2) % 3
            lever = (through[j] - centre[j]) * n[k] - (through[k] - centre[k]) * n[j]
            length += n[i] * centre[i] + body[3 + i].position * lever
        if abs(n[Z]) > 0.5:
            _mean_powers(plant.u_powers, through[X] - centre[X], 0.0, plant.half_side_m)
            _mean_powers(plant.v_powers, through[Y] - centre[Y], 0.0, plant.half_side_m)
            for slot in range(plant.term_count):
                term = plant.terms[slot]
                length += n[Z] * _value(plant, term) * body[term.coordinate].position
        beam.length_m = length


@inlined
def _locate_centre(plant: Record, ahead_s: float) -> None:
    """The rigid coordinates follow the centre of mass; the magnets and mirrors go with the plate's centre."""
    body, arm = plant.body, plant.centre_of_mass
    for i in range(3):
        j, k = (i + 1) % 3, (i + 2) % 3
        swing = body[3 + j].position * arm[k] - body[3 + k].position * arm[j]
        plant.centre[i] = body[i].position + body[i].velocity * ahead_s - swing


@inlined
def _with_harmonics(plant: Record, coil: Record, forces: tuple[float, float]) -> tuple[float, float]:
    """Harmonic n has n times the phase, and falls n times as fast with height."""
    side, lift = forces
    for index in range(plant.harmonic_count):
        harmonic, constant = plant.harmonics[index], math.hypot(coil.sine, coil.cosine)
        size = constant * harmonic.amplitude * (math.hypot(*forces) / constant) ** harmonic.order
        phase = harmonic.order * math.atan2(*forces)
        side, lift = side + size * math.sin(phase), lift + size * math.cos(phase)
    return side, lift


@inlined
def _mean_powers(powers: Record, centre_m: float, length_m: float, half_side_m: float) -> None:
    """The mean of uⁿ along a line, from the moments h²/3 and h⁴/5 of a uniform spread over ±h."""
    u, h2 = centre_m / half_side_m, (0.5 * length_m / half_side_m) ** 2
    u2 = u * u
    powers[0], powers[1], powers[2], powers[3] = 1.0, u, u2 + h2 * (1 / 3), u * (u2 + h2)
    powers[4], powers[5] = u2 * (u2 + 2 * h2) + 0.2 * h2 * h2, u * (u2 * (u2 + h2 * (10 / 3)) + h2 * h2)


@inlined
def _value(plant: Record, term: Record) -> float:
    return term.coefficient * plant.u_powers[term.i] * plant.v_powers[term.j]
