"""RatioDCA for constrained fractional set programs (Bühler, Rangapuram, Setzer and Hein, 2013)."""
