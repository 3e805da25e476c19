"""Results that are one file. A writer takes chunks in order and restores the batch axes."""

from offsetjax.datasets._results.layout import FORMAT_VERSION
from offsetjax.datasets._results.writers.contents import Contents, Writer, metadata
from offsetjax.datasets._results.writers.hdf5 import write_hdf5
from offsetjax.datasets._results.writers.matlab import write_matlab
from offsetjax.datasets._results.writers.npz import write_npz

__all__ = ["FORMAT_VERSION", "WRITERS", "Contents", "metadata"]

WRITERS: dict[str, Writer] = {".npz": write_npz, ".mat": write_matlab, ".h5": write_hdf5}
