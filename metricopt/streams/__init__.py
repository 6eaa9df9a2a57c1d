"""Edge streams, and the sparsifier that shrinks one."""
