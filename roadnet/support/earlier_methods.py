"""A checkpoint is replayed bit for bit. So a run that a release before 0.6 began goes on by that release's methods.

Those treat a large network as a small one, and hold single routes to their limit at any gap.
"""

from weakref import WeakSet

EARLIER_RUNS: WeakSet[object] = WeakSet()
"""The open checkpoints of such runs. While there is one, the whole process keeps to those methods."""
