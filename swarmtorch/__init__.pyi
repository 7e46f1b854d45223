from .errors import InputError as InputError
from .errors import SimulationError as SimulationError
from .models.base import Model as Model
from .physics.forces.alignment import CuckerSmale as CuckerSmale
from .physics.forces.alignment import MotschTadmor as MotschTadmor
from .physics.forces.base import Crowd as Crowd
from .physics.forces.base import Force as Force
from .physics.forces.external import External as External
from .physics.potentials import Morse as Morse
from .physics.potentials import PowerLaw as PowerLaw
from .physics.potentials import QuarticRoost as QuarticRoost
from .physics.potentials import QuasiMorse as QuasiMorse
from .physics.swarm import Swarm as Swarm
from .results.comparison import compare as compare
from .results.result import Result as Result
from .results.result import load as load
from .runs.simulate import simulate as simulate
from .runs.simulation import Simulation as Simulation
from .settings.discretisation import Grid as Grid
from .settings.discretisation import Scheme as Scheme
from .starts.rings import DoubleMill as DoubleMill
from .starts.rings import SingleMill as SingleMill
from .starts.uniform import Uniform as Uniform
from .stepping.callbacks import Every as Every
from .storage.initial_files import read_initial as read_initial

__version__: str
