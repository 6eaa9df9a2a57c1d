"""From a model to a certified answer. Internal: users import `metricopt`, which this package never imports."""

from reductions.runtime import released_names

released_names.install()
