"""The cores and the devices that this process may use."""

import os

import jax


def cores() -> int:
    """The cores that this process may use. A study's workers are held to one by OMP_NUM_THREADS."""
    from loky import cpu_count

    count = cpu_count()  # within the affinity and a container's quota
    limit = os.environ.get("OMP_NUM_THREADS", "")
    return min(count, int(limit)) if limit.isdigit() and int(limit) else count


def device_name() -> str:
    device = jax.local_devices()[0]
    return "CPU" if device.platform == "cpu" else f"{device.platform.upper()} ({device.device_kind})"
