# The public API. `__init__.py` reads this list, and imports each name on first use.
from . import (
    contract as contract,
    depot_spares as depot_spares,
    fleet_plan as fleet_plan,
    modeling as modeling,
    on_condition as on_condition,
    overhaul as overhaul,
    repair_plan as repair_plan,
    repair_rate as repair_rate,
    schedule as schedule,
    spares as spares,
    toolkit as toolkit,
)
from .answers.fit import Fit as Fit, Fits as Fits, WearFit as WearFit, WearFits as WearFits
from .answers.results import Frontier as Frontier, Result as Result, Simulation as Simulation
from .answers.sweep import Sweep as Sweep
from .contract.instance import Contract as Contract
from .core.encoding import Encoding as Encoding
from .core.instance import Instance as Instance
from .core.options import Option as Option
from .core.problem import Evaluation as Evaluation, Method as Method, Problem as Problem, Solution as Solution
from .core.registry import register_method as register_method, register_problem as register_problem
from .core.run import Run as Run
from .depot_spares.instance import DepotSpares as DepotSpares
from .errors import InputError as InputError
from .fields import Record as Record, Table as Table
from .fleet_plan.instance import FleetPlan as FleetPlan
from .harness.benchmark import Benchmark as Benchmark
from .harness.cases import generate as generate
from .harness.running import bench as bench
from .modeling.formulation import Formulation as Formulation
from .on_condition.instance import OnCondition as OnCondition
from .overhaul.instance import Overhaul as Overhaul
from .repair_plan.instance import RepairPlan as RepairPlan
from .repair_rate.instance import RepairRate as RepairRate
from .schedule.instance import Schedule as Schedule
from .solvers.mathprog.optimize import optimize as optimize
from .spares.instance import Spares as Spares
from .verbs.fitting import fit as fit
from .verbs.frontier import frontier as frontier
from .verbs.heuristics import encode as encode, pymoo_method as pymoo_method
from .verbs.loading import examples as examples, load as load
from .verbs.models import export as export, formulate as formulate
from .verbs.solving import evaluate as evaluate, simulate as simulate, solve as solve
from .verbs.sweeping import sweep as sweep

__version__: str
