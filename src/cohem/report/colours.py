"""Colours by meaning, so that one thing looks the same in every chart.

The hues are from the colour-blind-safe set of Okabe and Ito.
"""

import numpy as np

PLAN = "#0072b2"
UNSCHEDULED = "#848c96"
SELFISH = "#e69f00"
SUPPLY = "#1b2430"
BOUND = "#009e73"
FORECAST = "#cc79a7"
# A limit, a shortfall, a loss.
ADVERSE = "#d55e00"
SURPLUS = "#56b4e9"
# For series that are none of the above, such as the values of a swept parameter.
OTHERS = ("#332288", "#44aa99", "#aa4499", "#999933", "#882255", "#88ccee")

SHADES = 24
_RAMP = np.array([[247, 246, 238], [168, 216, 200], [64, 160, 184], [38, 92, 160], [26, 28, 84]])


def ramp() -> list[str]:
    """Shades from light to dark, for low to high."""
    places, stops = np.linspace(0, 1, SHADES), np.linspace(0, 1, len(_RAMP))
    channels = np.array([np.interp(places, stops, channel) for channel in _RAMP.T]).round()
    return ["#{:02x}{:02x}{:02x}".format(*shade) for shade in channels.T.astype(int)]
