"""The commands that run until they are ended, as processes with a runtime folder of their own."""

import os
import subprocess
import sys
import tempfile
from contextlib import ExitStack, contextmanager
from pathlib import Path

from rt_runtime.service.client import Client
from tests.hal.links.bench import eventually

COMPILING_S = 300
FLAGS = {"serial": [], "udp": ["--udp"]}


class Terminals:
    def __init__(self, stack):
        self._stack = stack
        self.folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        self.address = f"ipc://{self.folder}/stagetune-{os.getuid()}/service"
        self.environment = os.environ | {"XDG_RUNTIME_DIR": str(self.folder)}

    def start(self, *arguments, stdout=None):
        """Python with these arguments. The process has `.said()` and `.await_words(text)`."""
        log = self.folder / f"{os.urandom(4).hex()}.log"
        with log.open("w") as file:
            command = [sys.executable, *map(str, arguments)]
            process = subprocess.Popen(
                command, stdout=stdout or file, stderr=file, env=self.environment, cwd=self.folder
            )
        self._stack.callback(process.wait)
        self._stack.callback(process.kill)

        def await_words(text):
            eventually(lambda: process.poll() is not None or text in log.read_text(), COMPILING_S)
            assert text in log.read_text()
            return process

        process.said, process.await_words = log.read_text, await_words
        return process

    def stagetune(self, *arguments):
        return self.start("-m", "stagetune", *arguments)

    def emulate(self, kind, *flags):
        return self.stagetune("emulate", "mmpa-sim", *FLAGS[kind], *flags).await_words("in another terminal")

    def serve(self, *flags):
        return self.stagetune("serve", "mmpa-sim", *flags).await_words("from Python")

    def client(self, timeout_s=60):
        return Client(self.address, timeout_s=timeout_s)


@contextmanager
def terminals():
    with ExitStack() as stack:
        yield Terminals(stack)
