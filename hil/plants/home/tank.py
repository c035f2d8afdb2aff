"""A hot-water tank in layers: cold water comes in at the bottom, where the coil is, and warm water rises."""

MAINS_C, TAP_C = 10.0, 40.0
_LITRES, _LAYERS = 300, 4
_LAYER_J_PER_K = 4186 * _LITRES / _LAYERS
_LOSS_W_PER_K = 2.0
_CUPBOARD_C = 18.0
_BETWEEN_LAYERS_W_PER_K = 4.0


class Tank:
    def __init__(self) -> None:
        self._layers_c = [38.0, 46.0, 49.0, 49.5]  # From the bottom.

    @property
    def coil_c(self) -> float:
        return self._layers_c[0]

    @property
    def sensor_c(self) -> float:
        """At half its height."""
        return (self._layers_c[1] + self._layers_c[2]) / 2

    def step(self, heat_w: float, tapped_w: float, seconds: float) -> None:
        """Taps mix its water down to `TAP_C`. From a cooler tank they take the same litres, and get less heat."""
        old = self._layers_c
        flow_w_per_k = tapped_w / (max(old[-1], TAP_C) - MAINS_C)
        new, fed_c = [], MAINS_C
        for k, layer_c in enumerate(old):
            beside_k = old[max(k - 1, 0)] + old[min(k + 1, _LAYERS - 1)] - 2 * layer_c
            gain_w = flow_w_per_k * (fed_c - layer_c) + _BETWEEN_LAYERS_W_PER_K * beside_k + heat_w * (k == 0)
            lost_w = _LOSS_W_PER_K / _LAYERS * (layer_c - _CUPBOARD_C)
            new.append(layer_c + seconds * (gain_w - lost_w) / _LAYER_J_PER_K)
            fed_c = layer_c
        for k in range(1, _LAYERS):
            if new[k - 1] > new[k]:
                new[: k + 1] = [sum(new[: k + 1]) / (k + 1)] * (k + 1)
        self._layers_c = new
