"""How many workers a cluster of ours asks for."""

from distributed import Adaptive


class AllWhileBusy(Adaptive):
    """Asks for every worker while there is work.

    Dask's own rule sizes the cluster to the tasks that it can see. A run shows it only a small window
    of them, however long the run is, so the cluster would never grow. When idle, Dask's rule holds: it
    keeps just the workers that results need.
    """

    async def target(self) -> int:
        wanted, running = await super().target(), await self.scheduler.processing()
        busy = any(running.values()) if running else wanted > 0  # With no worker, no result is held.
        return int(self.maximum) if busy else wanted
