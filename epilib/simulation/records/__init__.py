"""What a result remembers of the call that made it, in attributes that netCDF can store."""

from epilib.simulation.records.calls import read_record, write_record

__all__ = ["read_record", "write_record"]
