"""Training runs as they are saved: their settings, their networks and their folders.

`rmgym.training` writes runs, and `rmgym.agents` plays them. Importing this package loads no torch.

A run is the result of one call of `rmgym.train`: a model, with a record of how it was trained.
"""

from rmgym.runs.named_code import dump_tensors, load_tensors, naming_damage
