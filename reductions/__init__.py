"""From a model to a certified answer. Internal: users import `metricopt`, which this package never imports."""

import os
import sys

from reductions.runtime import released_names

released_names.install()

# This package would hide a user's own folder of its name that has no __init__.py. Ours stays first, so it wins.
_namesakes = [os.path.join(os.path.abspath(entry), __name__) for entry in sys.path]
__path__ += [path for path in _namesakes if os.path.isdir(path) and not os.path.isfile(f"{path}/__init__.py")]
