"""All triangles of a dense metric at once, as min-plus products."""

# Up to this many points NumPy does the work, so that a small model need not wait a second for numba to load.
FEW_POINTS = 40
