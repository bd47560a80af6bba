"""The landscape view, which the Solve and Your problem pages share."""
