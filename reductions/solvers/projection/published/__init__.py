"""Dykstra's method at a fixed regularisation, as published."""
