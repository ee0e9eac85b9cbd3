import sys

from symfpt.cli import main

sys.exit(main())
