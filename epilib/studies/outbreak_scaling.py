"""Keeps `observable`, which the manual names, within reach of a reader's own book."""

from epilib.studies._bundled.outbreak_scaling import observable as observable
