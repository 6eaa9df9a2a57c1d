"""Models of one largest error, by shortest-path closures."""
