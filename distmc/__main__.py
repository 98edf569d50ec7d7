"""`python -m distmc` is the `distmc` command."""

import os
import sys

if __name__ == "__main__":
    # `-m` puts the current folder first on the path, where a model that is called queue.py or
    # random.py would replace the standard module.
    if not sys.flags.safe_path and sys.path[0] == os.getcwd():
        del sys.path[0]

    from distmc.cli import main

    main(prog_name="distmc")
