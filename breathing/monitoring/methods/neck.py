"""Breathing from an ordinary video: the rows that vary most around the pit of the neck (Massaroni)."""

from collections import deque
from typing import Any

import cv2
import numpy as np
from scipy import ndimage

from breathing.errors import Refusal
from breathing.findings import Finding
from breathing.monitoring.method import Method, Signal
from breathing.monitoring.reducer import corners_of
from breathing.monitoring.rolling import Rolling, Weights, flanks, spectra
from breathing.monitoring.sampling import STEP_S, band_pass, breathing_band, bridged, detrended, swing
from breathing.monitoring.video import Picture

_REGION = 0.3  # of the picture's width and of its height (Table 1)
_CHOSEN = 0.05  # of the region's rows
_MOST_ROWS, _BANDS = 360, 10  # with no point: the picture's rows, and its upright bands
_THUMB = (16, 12)
_STIRRED_LEVELS, _STIRRED_SHARE, _LEARNING_S = 20, 0.1, 3
_LEAST_LEVELS = 0.3  # a codec's own flicker is smaller


class Neck(Rolling):
    method, unit = "neck", "grey levels"

    def __init__(self, point: tuple[float, float] | None) -> None:
        if point and not all(0 <= share <= 1 for share in point):
            raise Refusal.of("point_outside")
        super().__init__(["light"])
        self._point = point
        self._grey: np.ndarray | None = None
        self._thumbs: deque[np.ndarray] = deque(maxlen=5)
        self._lit = np.empty(0)
        self._light, self._usual_change = 1.0, np.zeros(_THUMB[0] * _THUMB[1])
        self._place: tuple[int, int] | None = None  # the first row and band of the chosen region

    def _measure(self, picture: Picture) -> np.ndarray:
        grey = picture.pixels
        if min(grey.shape[:2]) < 48:
            raise Refusal.of("video_too_small")
        if grey.ndim == 3:
            grey = cv2.transform(np.ascontiguousarray(grey[..., :3]), np.full((1, 3), 1 / 3))
        if self._grey is not None and grey.shape != self._grey.shape:
            grey = cv2.resize(grey, self._grey.shape[::-1])
        self._grey = grey = np.ascontiguousarray(grey)
        height, width = grey.shape
        skip = max(1, width // 160)
        thumb = cv2.resize(grey[::skip, ::skip].astype(np.float32), _THUMB, interpolation=cv2.INTER_AREA)
        bands, box = [], None
        if self._point:
            x0, y0 = (np.clip(np.subtract(self._point, _REGION / 2), 0, 1 - _REGION) * (width, height)).astype(int)
            box = x0, y0, x0 + round(_REGION * width), y0 + round(_REGION * height)
        for part in [grey[box[1] : box[3], box[0] : box[2]]] if box else np.array_split(grey, _BANDS, axis=1):
            bands.append(
                cv2.reduce(part, 1, cv2.REDUCE_SUM, dtype=cv2.CV_32S) / np.float32(part.shape[1])
            )  # equation 1
        rows: np.ndarray = np.hstack(bands).astype(np.float32)
        if len(rows) > _MOST_ROWS:
            rows = cv2.resize(rows, (len(bands), _MOST_ROWS), interpolation=cv2.INTER_AREA)
        if self._snapshot is None or (self.duration_s < 2 and len(self._times) % 5 == 0):  # a camera starts dark
            self._show(grey, box and corners_of(box))
        return np.append(thumb, rows)

    def _sample(self, time_s: float, mean: np.ndarray) -> None:
        thumb, rows = np.split(mean, [_THUMB[0] * _THUMB[1]])
        # The lamp and the camera's exposure change the whole picture; a breath changes a small part.
        if not self._thumbs:
            self._lit = thumb
        light = self._light * float(np.median((thumb + 1) / (self._lit + 1)))
        self._thumbs.append(thumb / light)
        change = np.abs(self._thumbs[-1] - self._thumbs[0]) * light
        starting = time_s < _LEARNING_S  # bold stripes change a great deal with each breath, so learn what is usual
        agitated = not starting and (change > _STIRRED_LEVELS + 1.5 * self._usual_change).mean() > _STIRRED_SHARE
        self._usual_change = np.maximum(
            0.998 * self._usual_change, np.minimum(change, np.inf if starting else self._usual_change + 0.3)
        )
        if agitated or not 0.5 < light < 2:
            agitated, self._lit, self._light, light = True, thumb, 1.0, 1.0
        self._follow(time_s, rows / np.float32(light), bool(agitated), light=light * float(self._lit.mean()))

    def _choose(self, cells: np.ndarray) -> Weights | None:
        table = cells.reshape(len(cells), -1, 1 if self._point else _BANDS)
        inside: tuple[slice, slice] = np.s_[:, :]
        if not self._point:
            inside = self._choose_region(table)
        rows = table[:, *inside].mean(axis=2)
        moving = breathing_band(detrended(rows))
        chosen = np.argsort(moving.std(axis=0))[-max(2, round(_CHOSEN * rows.shape[1])) :]
        # Rows above and below a stripe change in opposite ways, and would cancel in a plain mean.
        breath = np.linalg.svd(moving[:, chosen], full_matrices=False)[0][:, 0]
        pattern = breath @ moving
        weights = np.zeros(table.shape[1:], np.float32)
        weights[inside][chosen] = (np.sign(pattern[chosen]) / len(chosen) / weights[inside].shape[1])[:, None]
        # The chest rises on inhalation, so a row brightens if the row below it is the brighter.
        slope = np.gradient(rows.mean(axis=0))
        vote = pattern @ slope / (np.linalg.norm(pattern) * np.linalg.norm(slope) + 1e-9)
        if self._weights is not None:
            vote += 0.5 * (weights.ravel() @ self._weights) / (weights**2).sum().clip(1e-9)
        signed = weights.ravel() * (-1 if vote < 0 else 1)
        return lambda part: signed

    def _choose_region(self, table: np.ndarray) -> tuple[slice, slice]:
        """The region with the tallest spectral peak. It is kept until the patient shifts or another is far better."""
        rows, bands = round(_REGION * table.shape[1]), round(_REGION * _BANDS)
        strips = np.lib.stride_tricks.sliding_window_view(table, bands, axis=2) @ np.full(bands, 1 / bands, np.float32)
        hz, spectrum = spectra(strips)
        power = np.abs(spectrum[hz < 1.5]) ** 2
        # A soft-edged mean puts the movement in the middle of the region.
        power = ndimage.uniform_filter1d(ndimage.uniform_filter1d(power, rows // 2, axis=1), rows // 2, axis=1)
        power = power[:, rows // 2 : table.shape[1] - rows + rows // 2 + 1]
        scores = (power - flanks(hz[hz < 1.5], power)).max(axis=0)
        if self._place is None or not self._settled or scores[self._place] < 0.1 * scores.max():
            row, band = (int(at) for at in np.unravel_index(scores.argmax(), scores.shape))
            self._place = row, band
            assert self._grey is not None
            shares = np.array([band / _BANDS, row / table.shape[1]])
            self._show(self._grey, corners_of([*shares, *shares + _REGION]) * self._grey.shape[::-1])
        row, band = self._place
        return np.s_[row : row + rows, band : band + bands]

    def _about(self) -> dict[str, Any]:
        return {"warnings": [] if self._point else [Finding("region_chosen")]}


def _prepare(signal: Signal) -> Signal:
    flicker = swing(breathing_band(bridged(signal.channels["light"])), 10)
    return signal._replace(least=np.maximum(_LEAST_LEVELS, 0.25 * flicker))


def _estimate(signal: Signal, window: slice, counted_per_min: float) -> float:
    """The peak of the power spectrum, after the paper's filter from 0.05 to 2 Hz (sections 2.2 and 2.3)."""
    filtered = band_pass(signal.values[window], 0.05 * STEP_S, 2 * STEP_S)
    power = np.abs(np.fft.rfft(filtered * np.hanning(len(filtered)), 8192))
    return float(60 * np.fft.rfftfreq(8192, STEP_S)[power.argmax()])


METHOD = Method(
    "Pit of the neck, from video (Massaroni)",
    "video",
    Neck,
    "show_the_neck",
    _prepare,
    _estimate,
)
