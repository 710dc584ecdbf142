"""Carries out the faults of `sim.emulator.faults`, on the plant and on the bytes of its answers."""

import random
from collections import Counter, deque
from collections.abc import Callable, Iterable

from sim.emulator.board import SimulatedBoard
from sim.emulator.faults import KINDS, Fault


class Injector:
    """Each fault happens once. Any thread may `add` one."""

    def __init__(self, board: SimulatedBoard, rate_hz: float, report: Callable[[str], None]) -> None:
        self._board, self._rate_hz, self._report = board, rate_hz, report
        self._waiting: deque[Fault] = deque()
        self._frames: Counter[str] = Counter()
        self._random, self._earlier = random.Random(0), b""
        self._stalled_until = 0
        self.latency_s = 0.0

    def add(self, faults: Iterable[Fault]) -> None:
        self._waiting.extend(faults)

    def begin_due_faults(self) -> None:
        for _ in range(len(self._waiting)):
            fault, live_from = self._waiting.popleft(), self._board.live_from
            live_samples = -1 if live_from is None else self._board.samples - live_from
            if fault.at_s is None or live_samples >= fault.at_s * self._rate_hz:
                self._begin(fault)
            else:
                self._waiting.append(fault)

    def loses_request(self) -> bool:
        return self._board.samples < self._stalled_until or self._strikes("drop")

    def _strikes(self, kind: str) -> bool:
        """Whether this frame is one of those that a fault of this kind is to hit."""
        if kind not in self._frames:
            return False
        self._frames -= Counter([kind])
        return True

    def spoil(self, answer: bytes) -> tuple[list[bytes], bool]:
        """The pieces to send in place of an answer, and whether it is still among them."""
        earlier, self._earlier = self._earlier, answer
        if not self._frames:
            return [answer], True
        is_corrupt = self._strikes("corrupt")
        data = bytearray(answer)
        if is_corrupt:
            data[self._random.randrange(1, len(data) - 1)] ^= 1 << self._random.randrange(8)
        if self._strikes("repeat"):
            data *= 2
        if self._strikes("stale"):
            data[:0] = earlier
        if self._strikes("noise"):
            data[:0] = self._random.randbytes(self._random.randint(1, 300))
        return [bytes([byte]) for byte in data] if self._strikes("split") else [bytes(data)], not is_corrupt

    def _begin(self, fault: Fault) -> None:
        simulator, number = self._board.simulator, int(fault.value)
        self._report(f"injecting {fault.kind}={fault.value:g}")
        if KINDS[fault.kind] == "frames":
            self._frames += Counter({fault.kind: number})
        elif fault.kind == "stall":
            self._stalled_until = self._board.samples + round(fault.value * self._rate_hz)
        elif fault.kind == "latency":
            self.latency_s = fault.value
        else:
            actions: dict[str, Callable[[int], None]] = {
                "lose-beam": simulator.lose_beam,
                "stick-beam": simulator.stick_beam,
                "dead-coil": simulator.kill_coil,
                "status": simulator.report,
            }
            actions[fault.kind](number)
