"""The capture station: the program on the camera's computer. It does not load Django.

Its threads are the camera's reader, the pipeline, the preview, the link to the server, and one for each upload.
"""

from worker.station.link import run_station

__all__ = ["run_station"]
