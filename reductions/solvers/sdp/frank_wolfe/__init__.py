"""An `EdgeSDP` by Frank-Wolfe on Gaussian samples (Shinde, Narayanan and Saunderson 2021)."""
