"""Jobs on a Ray cluster. Data and results travel through Ray, so no file system is shared."""

import logging
import os
import re
import socket
from collections.abc import Callable
from importlib.util import find_spec
from typing import Any

from edgezoo.core.errors import InputError, warn
from edgezoo.workers.pools import Outcome, attempt

RETRIES = 3
CONNECT_SECONDS = 10


class RayPool:
    """Ray runs a job again if its worker dies. Each job has one reference, which `wait` hands over once."""

    def __init__(self, address: str) -> None:
        if not find_spec("ray"):
            raise InputError("--ray needs the extra `cluster`. In the checkout: pip install '.[cluster]'")
        keep_ray_at_home(_reachable_host(address))
        import ray

        try:
            ray.init(address=address, logging_level=logging.ERROR, log_to_driver=False)
        except (OSError, RuntimeError, ValueError, ImportError) as error:
            raise InputError(
                f"Cannot join Ray at {address}: {str(error).rstrip('.')}. Run this on a machine of the "
                "cluster, with the same versions of Python and Ray."
            ) from error
        self._ray: Any = ray
        self._task = self._ray.remote(num_cpus=1, max_retries=RETRIES)(attempt)
        self._running: dict[Any, Any] = {}
        if not self._cores():
            warn(f"The cluster at {address} has no CPU yet. Jobs wait until a worker joins.")

    def has_room(self) -> bool:
        # One job always waits, which is also what makes an autoscaler add a node.
        return len(self._running) <= self._cores()

    def __len__(self) -> int:
        return len(self._running)

    def share(self, value: Any) -> Any:
        return self._ray.put(value)

    def submit(self, key: Any, function: Callable[..., Any], *arguments: Any) -> None:
        self._running[self._task.remote(function, *arguments)] = key

    def wait(self, seconds: float) -> tuple[Any, Outcome] | None:
        ready, _ = self._ray.wait(list(self._running), timeout=seconds)
        if not ready:
            return None
        try:
            outcome = self._ray.get(ready[0])
        except self._ray.exceptions.RayError as error:
            outcome = Outcome(error=f"Ray could not run it: {str(error).strip().splitlines()[-1]}")
        return self._running.pop(ready[0]), outcome

    def cancel(self) -> None:
        while self._running:
            self._ray.cancel(self._running.popitem()[0], force=True)

    def close(self) -> None:
        self._ray.shutdown()

    def _cores(self) -> int:
        return int(self._ray.cluster_resources().get("CPU", 0))


def keep_ray_at_home(host: str | None) -> None:
    """Switch off Ray's contacts with outside hosts, unless the user has chosen. Ray reads these on import."""
    if os.environ.setdefault("RAY_USAGE_STATS_ENABLED", "0") == "0":
        os.environ.setdefault("RAY_USAGE_STATS_REPORT_URL", "")  # Else it reports that statistics are off.
    if host in ("localhost", "127.0.0.1", "::1"):
        # Else Ray swaps it for the address that routes to a public DNS server. This switch confines Ray to
        # one machine, so it cannot be set for any other host.
        os.environ.setdefault("RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER", "0")


def _reachable_host(address: str) -> str | None:
    """Ray itself takes minutes to give up on an address where nothing listens."""
    if address == "auto":
        return None
    match = re.fullmatch(r"(?:ray://)?\[?([\w.:-]+?)\]?:(\d{1,5})", address)
    if not match or int(match[2]) > 65535:
        raise InputError(
            f"--ray cannot be {address!r}. Give the HOST:PORT that `ray start` printed, or auto."
        )
    try:
        socket.create_connection((match[1], int(match[2])), CONNECT_SECONDS).close()
    except (OSError, UnicodeError) as error:
        raise InputError(
            f"Nothing answers at {address}: {error}. "
            "Start a head as docs/guides/cluster.md shows, or check --ray."
        ) from error
    return match[1]
