"""Python with a low limit on MPI's pickled messages. Arguments: BYTES (-c CODE | -m MODULE | SCRIPT) ..."""

import os
import pickle
import runpy
import sys
import traceback
from pathlib import Path

from mpi4py import MPI


def limited(message, protocol=None):
    data = pickle.dumps(message, protocol)
    if len(data) > LIMIT:
        traceback.print_stack()
        print(
            f"a pickled message of {len(data)} bytes is over the limit of {LIMIT}",
            file=sys.stderr,
            flush=True,
        )
        os._exit(1)  # MPI_Abort may lose the message.
    return data


if __name__ == "__main__":
    _, limit, first, *rest = sys.argv
    LIMIT = int(limit)
    MPI.pickle.__init__(limited, pickle.loads)
    sys.argv = rest if first in ("-c", "-m") else [first, *rest]
    sys.path[0] = "" if first in ("-c", "-m") else str(Path(first).parent)
    if first == "-c":
        exec(rest[0], {"__name__": "__main__"})
    else:
        (runpy.run_module if first == "-m" else runpy.run_path)(sys.argv[0], run_name="__main__")
