"""`fitted-td`: a value function for one network, learned by temporal differences on its model.

`learning.py` has the method, and `value.py` the value function with the agent that plays by it.
`algorithm.py` connects them to `rmgym.train`, and loads no torch until that is needed.
"""
