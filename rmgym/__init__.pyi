from . import training as training
from .agents import Run as Run
from .agents import policy as policy
from .audits import Audit as Audit
from .audits import Lottery as Lottery
from .audits import audit as audit
from .audits import lottery as lottery
from .core import Agent as Agent
from .core import InputError as InputError
from .core import NotApplicableError as NotApplicableError
from .evaluation import evaluate as evaluate
from .extracts.controls import controls as controls
from .extracts.dataset import Dataset as Dataset
from .extracts.exporting import export as export
from .extracts.recording import collect as collect
from .reports import Controls as Controls
from .reports import Report as Report
from .reports import Variation as Variation
from .runs.algorithm import Algorithm as Algorithm
from .scenarios import instances as instances
from .scenarios import make as make
from .scenarios import make_vec as make_vec
from .scenarios import register as register
from .sweeps import Sweep as Sweep
from .sweeps import sweep as sweep
from .training import train as train

__version__: str
