"""From a history to a model. `calibrate` orders the fits, and `formula` states their terms."""
