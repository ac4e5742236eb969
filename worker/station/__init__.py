"""The station: the program on the cameras' computer. It loads no Django, and imports nothing from `patients`.

Each camera has threads to read it, to record, to preview and to keep its link. Each stream has one to upload it.
"""

from worker.station.station import run_station

__all__ = ["run_station"]
