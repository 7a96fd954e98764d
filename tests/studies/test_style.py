import base64
import io
import re

import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot, rc_context
from matplotlib.colors import to_hex
from PIL import Image

from epilib.analysis import Estimate
from epilib.studies import style


@pytest.fixture(autouse=True)
def leave_matplotlib_as_found():
    with rc_context():
        yield
    pyplot.close("all")


def test_a_state_keeps_its_colour_in_any_model():
    states = ("X", "I", "Y", "S")
    colours = style.state_colours(states)
    assert colours["I"] == style.STATES["I"] and len(set(colours.values())) == 4
    image = style.snapshot(style.panels()[1], [[1, 3]], states)
    drawn = [to_hex(pixel).upper() for pixel in image.to_rgba(image.get_array())[0]]
    assert drawn == [style.STATES["I"], style.STATES["S"]]


def test_estimates_bring_their_error_bars():
    _, axes = style.panels(2)
    assert [ax.get_title("left") for ax in axes] == ["(a)", "(b)"]
    (bars,) = style.points(axes[0], [1, 2], [Estimate(3, 0.5), Estimate(4, 1)]).lines[2]
    assert np.array(bars.get_segments())[..., 1].tolist() == [[2.5, 3.5], [3, 5]]


@pytest.mark.filterwarnings("ignore:constrained_layout not applied")
def test_a_wild_error_bar_does_not_blow_up_the_image():
    figure, ax = style.panels()
    style.points(ax, [0], [0], [1e9], clip_on=False)
    ax.set_ylim(0, 1)
    png, _ = style.encode(figure)
    assert max(Image.open(io.BytesIO(base64.b64decode(png))).size) < 1400


def test_a_slider_has_a_frame_for_each_value_and_needs_no_network():
    figure, ax = style.panels(height=1.13)
    html = style.slider(figure, ax.set_facecolor, ["red", "blue"], "<{}>", start=-1).html
    frames = [
        Image.open(io.BytesIO(base64.b64decode(data))).convert("RGB")
        for data in re.findall(r'base64,([^"]+)', html)
    ]
    middles = [frame.getpixel((frame.width // 2, frame.height // 3)) for frame in frames]
    assert np.allclose(middles, [(255, 0, 0), (0, 0, 255)], atol=8)
    assert "<output>&lt;blue&gt;</output>" in html and "http" not in re.sub("base64[^>]*", "", html)


def test_the_users_settings_for_saving_change_no_slider():
    def frames():
        figure, ax = style.panels(height=1)
        return style.slider(figure, ax.axhline, [0.2, 0.8]).html

    mine = {"savefig.bbox": "tight", "savefig.transparent": True, "savefig.facecolor": "black"}
    with matplotlib.rc_context(mine):
        changed = frames()
    assert changed == frames()
