"""The credit rules for a monthly panel. `settle.settle_panel` is the way in."""
