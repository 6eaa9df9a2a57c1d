"""The Dykstra backend: projections on a working set of rows."""
