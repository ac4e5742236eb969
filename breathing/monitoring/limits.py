"""How long and how large a session may be."""

ALWAYS_KEPT_S = 3600  # a longer upload loses its frames once it is measured, unless they were asked for
BROWSER_MOST_S = 3600
BROWSER_MOST_PIXELS = 1280 * 1280
KEPT_FRAMES_PER_S = 10
VIDEO_BITS_PER_S = 2_000_000
MOST_FRAMES_BYTES = 250 * 10**9

# Half a byte for each pixel of each kept frame, which is a little more than real depth frames take.
_PIXELS = {"kinect-v2": 512 * 424, "azure-kinect": 640 * 576, "kinect": 640 * 576, "simulated": 320 * 264}
_LARGEST_PIXELS = 848 * 480


def frame_bytes_per_s(camera: str) -> int:
    if camera == "webcam":
        return VIDEO_BITS_PER_S // 8
    return _PIXELS.get(camera, _LARGEST_PIXELS) * KEPT_FRAMES_PER_S // 2
