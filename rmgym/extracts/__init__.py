"""Taking a policy out: as a table of controls, as an ONNX model, or as a data set of its play."""
