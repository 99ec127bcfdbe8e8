"""Sources of a newsvendor's demand, and of the experts' advice on how much to stock."""
