"""mnarflow from Python: data frames in, ArviZ objects and data frames out. No workflow is run."""

from mnarflow.api.fits import effects as effects
from mnarflow.api.fits import estimates as estimates
from mnarflow.api.fits import fit as fit
from mnarflow.api.fits import load as load
from mnarflow.api.fits import parameter_table as parameter_table
from mnarflow.api.fits import save as save
from mnarflow.api.fits import scores as scores
from mnarflow.api.fits import simulate as simulate
from mnarflow.api.mmrm import reml as reml
from mnarflow.api.papers import log_ratios as log_ratios
from mnarflow.api.papers import plug_in_skewness as plug_in_skewness
from mnarflow.api.papers import sensitivity_tables as sensitivity_tables
from mnarflow.api.reports import describe as describe
from mnarflow.api.reports import make_report as make_report
from mnarflow.api.reports import plots as plots
from mnarflow.api.sensitivity import analyse as analyse
from mnarflow.api.sensitivity import complete as complete
from mnarflow.api.sensitivity import draws as draws
from mnarflow.api.sensitivity import impute as impute
from mnarflow.api.sensitivity import pool as pool
from mnarflow.api.sensitivity import sensitivity_analysis as sensitivity_analysis
from mnarflow.api.sensitivity import tipping_points as tipping_points
from mnarflow.api.whole_plan import run_plan as run_plan
