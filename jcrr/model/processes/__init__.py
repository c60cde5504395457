"""Processes for a covariate that changes and is partly missing. One file a process."""

from jcrr.model.processes.ar1 import AR1
from jcrr.model.processes.process import Process
from jcrr.model.processes.wiener import Wiener

PROCESSES: dict[str, type[Process]] = {"AR1": AR1, "Wiener": Wiener}
