"""The book's look, under the name by which studies know it."""

from epilib.plot.sliders import Slider as Slider
from epilib.plot.sliders import encode as encode
from epilib.plot.style import *  # noqa: F403
