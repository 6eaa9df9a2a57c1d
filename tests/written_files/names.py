"""Names of nodes, as people have them."""

WORDS = ["ash", "Elm", "oak7", "yew_2", "fir", "Zoë", "box", "bay-tree", "lime", "teak", "rowan", "larch", "pine", "NA"]


def numbers(rng, n):
    kinds = [range(n), range(1, n + 1), rng.sample(range(100, 10**6), n), range(1001, 1001 + 3 * n, 3)]
    return list(rng.choice(kinds))


def words(rng, n):
    """Names without spaces."""
    kinds = [
        [f"{rng.choice(WORDS)}{i}" if i >= len(WORDS) else WORDS[i] for i in range(n)],
        [f"S{i:03d}" for i in range(n)],
        [f"{i:05d}" for i in rng.sample(range(1, 9999), n)],
    ]
    return rng.choice(kinds)


def any_names(rng, n):
    kinds = [
        numbers(rng, n),
        numbers(rng, n),
        words(rng, n),
        words(rng, n),
        [f"{rng.choice(['Smith, J.', 'New York', 'St. Ives'])} {letter}" for letter in map(chr, range(65, 65 + n))],
        [f"10317.{i:06d}" for i in rng.sample(range(10, 9000, 10), n)],
    ]
    return rng.choice(kinds)
