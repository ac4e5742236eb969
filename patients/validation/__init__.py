"""How well the camera agrees with the spirometer in this clinic."""
