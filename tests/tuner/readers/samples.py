"""A known response, and files that hold it."""

import numpy as np
from scipy.io import savemat

HZ = np.geomspace(1, 2000, 60)


def plant(hz=HZ, mode_hz=150.0):
    s, w = 2j * np.pi * hz, 2 * np.pi * mode_hz
    return (0.5 / s**2 + 0.2 / (s**2 + 0.1 * w * s + w**2)) * np.exp(-3e-4 * s)


P = plant()
DB, DEG, RAD = 20 * np.log10(abs(P)), np.degrees(np.angle(P)), np.angle(P)
S = 2j * np.pi * HZ
MIMO = P[:, None, None] * np.array([[1, 2j], [-3, 4]])


def table(header, *columns, delimiter=",", decimal="."):
    rows = [delimiter.join(f"{value:.12g}".replace(".", decimal) for value in row) for row in zip(*columns)]
    return "\n".join([header, *rows]) + "\n"


def write(folder, text, name="data.csv", encoding="utf-8"):
    (folder / name).write_bytes(text.encode(encoding))
    return folder / name


def npz(folder, name="data.npz", **arrays):
    np.savez(folder / name, **({"frequency_hz": HZ, "response": P[None, :, None, None]} | arrays))
    return folder / name


def mat(folder, **variables):
    savemat(folder / "data.mat", variables)
    return folder / "data.mat"


def assert_holds(frfs, response=P, hz=HZ, rtol=1e-8):
    np.testing.assert_allclose(frfs.frequency_hz, hz, rtol=rtol)
    np.testing.assert_allclose(frfs.response.squeeze(), np.squeeze(response), rtol=rtol)


def said(frfs, text):
    return any(text in note for note in frfs.notes)
