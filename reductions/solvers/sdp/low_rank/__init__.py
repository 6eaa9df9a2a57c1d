"""An `EdgeSDP` over a factor of low rank (Burer and Monteiro 2003)."""
