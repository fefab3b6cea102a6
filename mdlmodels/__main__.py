"""python -m mdlmodels"""

import sys

from mdlmodels.cli import main

if __name__ == "__main__":
    sys.exit(main())
