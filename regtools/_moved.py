"""The modules that pickles of release 1.0 name, and that have moved since."""

import sys

from lstrs._core.operators import structured

sys.modules["regtools._operators"] = structured
