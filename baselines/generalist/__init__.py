"""The generalist: one small learned policy for any network, and the algorithm that trains it.

To play, `features` describes a request, `network` turns that into a cost, and `policy` is the
agent. To train, `examples` labels requests, `fitting` fits the network, and `training` runs both.
"""
