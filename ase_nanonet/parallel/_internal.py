"""What the other packages may use of this one. None of it is public."""

from ._checkpoint import Checkpoint, Store, checkpoint_at
from ._cores import one_blas_thread
from ._identity import fingerprint
from ._journal import Journal
from ._launcher import join_launcher
from ._mpi import abort_others, on_first_rank, rank, write_once
from ._pool import in_forked_worker
from ._progress import live_status
from ._runs import Run, in_turn
from ._samples import run_samples, sample_seeds
from ._spread import Cost, spread, staying_workers
