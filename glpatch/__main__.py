import sys

from glpatch.cli import main

sys.exit(main())
