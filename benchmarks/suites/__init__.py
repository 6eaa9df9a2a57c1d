"""One module per family of problems, each with `run(bench)`. Under `bench.page` it measures what the page shows."""
