"""Speed, memory and the published tables. Run with `make bench`.

A suite prints its tables and its targets, and replaces its own entry in benchmarks/results.json. That file alone
generates docs/benchmarks.md, its charts and the README's figures. Run `metricopt compile` first: the warm-up of a
measurement loads the usual kernels, and a rarer one would be compiled on the clock.

The data is not distributed with the code. Its folder needs these subfolders, with files named as in the suites:

    graphs         the graphs of Veldt, Gleich, Wirth and Saunderson (2019), as Matrix Market files
    cplib          clique partitioning instances of CP-Lib
    dissimilarity  TSPLIB's symmetric tables, and planetlab-rtt-1.tsv.gz, round-trip times between PlanetLab hosts
    directed       TSPLIB's asymmetric tables, as NAME.atsp.gz
    ordering       linear ordering instances of LOLIB, as NAME.txt.gz
    gset           the Gset graphs
    minmax         SNAP's Facebook ego networks, and the other graphs of Heidrich, Irmai and Andres (2024)
    signed         SNAP's Bitcoin OTC trust network
    biqmac         Max-Cut instances of the Biq Mac library (Wiegele 2007)

`python -m benchmarks.exact` also needs pace2021 (cluster editing, Kellerhals et al. 2021) and cplib-hard (Sørensen and
Letchford 2024). These and biqmac hold gzipped instances, and a values.csv with the best known values.
"""

import os

os.environ.setdefault("METRICOPT_INTERPRET", "0")  # a warm-up must compile its kernels, or the clock would do so
