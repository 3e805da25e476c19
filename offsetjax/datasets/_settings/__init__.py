"""What a run is asked to do, as typed objects. Messages name the command's flags."""
