"""A hot-water tank in four layers: cold water comes in at the bottom, where the coil is, and warm water rises."""

MAINS_C, TAP_C = 10.0, 40.0
_LAYER_LOSS_W_PER_K = 0.5
_CUPBOARD_C = 18.0
_BETWEEN_LAYERS_W_PER_K = 4.0


class Tank:
    def __init__(self, litres: float) -> None:
        self._layer_j_per_k = 4186 * litres / 4
        self._layers_c = 38.0, 46.0, 49.0, 49.5  # From the bottom.

    @property
    def coil_c(self) -> float:
        return self._layers_c[0]

    @property
    def sensor_c(self) -> float:
        """At half its height."""
        return (self._layers_c[1] + self._layers_c[2]) / 2

    @property
    def stored_j(self) -> float:
        return self._layer_j_per_k * sum(self._layers_c)

    def step(self, heat_w: float, tapped_w: float, seconds: float) -> None:
        """Taps mix its water down to `TAP_C`. From a cooler tank they take the same litres, and get less heat."""
        a, b, c, d = self._layers_c
        k_per_w, between, loss = seconds / self._layer_j_per_k, _BETWEEN_LAYERS_W_PER_K, _LAYER_LOSS_W_PER_K
        flow = tapped_w and tapped_w / (max(d, TAP_C) - MAINS_C)
        a, b, c, d = (
            a + k_per_w * (flow * (MAINS_C - a) + between * (b - a) + loss * (_CUPBOARD_C - a) + heat_w),
            b + k_per_w * (flow * (a - b) + between * (a + c - 2 * b) + loss * (_CUPBOARD_C - b)),
            c + k_per_w * (flow * (b - c) + between * (b + d - 2 * c) + loss * (_CUPBOARD_C - c)),
            d + k_per_w * (flow * (c - d) + between * (c - d) + loss * (_CUPBOARD_C - d)),
        )
        if a > b:
            a = b = (a + b) / 2
        if b > c:
            a = b = c = (a + b + c) / 3
        if c > d:
            a = b = c = d = (a + b + c + d) / 4
        self._layers_c = a, b, c, d
