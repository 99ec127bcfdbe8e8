"""Sets of booking instances, drawn by a generator or read from files, and played as one game."""

from rmgym.tasks.instances.generators import generated, generator_named, generator_names
from rmgym.tasks.instances.listed import parse_instance_file
from rmgym.tasks.instances.task import InstanceSet
