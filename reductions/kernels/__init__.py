"""Graph and matrix algorithms on plain arrays. They know no program."""
