"""Sets of booking instances, played as one environment. See docs/inputs/instances.md.

An *instance* is one SingleLeg or Network scenario. A set draws its instances from a generator, or
reads them from files, and each episode is played on one of them.
"""

from rmgym.tasks.instances.generators import generated, generator_named, generator_names
from rmgym.tasks.instances.sources import parse_instance_file
from rmgym.tasks.instances.task import InstanceSet
