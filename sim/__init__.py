"""The physics of a planar actuator, as an in-process device and as an emulator on a port."""
