"""The generalist: one small learned policy for any booking network, and its training.

A booking network is a set of resources, such as flights, and products that each use some of them.
The policy accepts a request if its fare covers its *cost*: the later revenue that the sale gives
up.

To play, `features` describes a request, `network` (a neural network) turns that into a cost, and
`policy` is the agent. To train, `examples` labels requests with costs, `fitting` fits the neural
network, and `training` runs both.
"""
