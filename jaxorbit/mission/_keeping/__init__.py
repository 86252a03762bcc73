"""Station keeping: a controller for each kind of box, written as steps."""
