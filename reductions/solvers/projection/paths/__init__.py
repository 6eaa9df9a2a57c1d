"""Dykstra's method on the paths of a `SignedProgram`."""
