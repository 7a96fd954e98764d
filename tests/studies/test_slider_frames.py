"""A slider has the frames that its caption needs."""

import numpy as np
import pytest
from matplotlib import pyplot

import epilib as ep
from epilib.studies import mve_mean_field, noise_induced


def frames_of(study, monkeypatch):
    """Have the study's sliders return their values and their first frame, and draw nothing."""

    def slider(figure, draw, values, label, start=0):
        pyplot.close(figure)
        return np.asarray(values), start

    monkeypatch.setattr(study, "slider", slider)
    return study.SIZES["standard"].get("frames")


def test_the_tricritical_point_is_seen_to_reach_one_and_pass_it(monkeypatch):
    theory, frames = ep.mean_field(ep.models.mve), frames_of(mve_mean_field, monkeypatch)
    rates, _ = mve_mean_field.phase_slider(theory, 0.07, frames)
    height = theory.tricritical_point("lam", "sigma")["lam"]
    heights = np.array([float(height.subs({"gamma": 0.07, "eta": eta})) for eta in rates])
    assert heights[-3] == pytest.approx(1) and np.diff(heights).max() < 0.2


def test_the_peak_begins_whole_and_ends_split(monkeypatch):
    monkeypatch.setattr(noise_induced, "_draw_regions", lambda *_: None)
    frames_of(noise_induced, monkeypatch)
    amplitudes, start = noise_induced.cusp_slider(None, 0.5, {"s": 2.0})
    assert amplitudes[start] < 2.0 < amplitudes[-1]
