"""Fragility, risk, loss and sensitivity from any trained emulator, and classical fits that need only a table."""

from typing import TYPE_CHECKING

from torchseis._lazy import lazy_names

if TYPE_CHECKING:
    from torchseis.analysis._cautions import lost_collapses as lost_collapses
    from torchseis.analysis._collapse_margin import CollapseMargin, collapse_margin
    from torchseis.analysis._coverage import LARGEST_GAP as LARGEST_GAP
    from torchseis.analysis._coverage import LEAST_RECORDS as LEAST_RECORDS
    from torchseis.analysis._coverage import TargetCoverage
    from torchseis.analysis._dispersions import Dispersions as Dispersions
    from torchseis.analysis._dispersions import capacity_by_edp as capacity_by_edp
    from torchseis.analysis._dispersions import checked_correlation as checked_correlation
    from torchseis.analysis._dispersions import checked_dispersion as checked_dispersion
    from torchseis.analysis._dispersions import describe_modelling as describe_modelling
    from torchseis.analysis._dispersions import with_dispersions as with_dispersions
    from torchseis.analysis._evidence import bins as bins
    from torchseis.analysis._evidence import covered as covered
    from torchseis.analysis._evidence import featured as featured
    from torchseis.analysis._evidence import fitted_runs as fitted_runs
    from torchseis.analysis._evidence import held_out as held_out
    from torchseis.analysis._evidence import incremental as incremental
    from torchseis.analysis._evidence import observed_correlation as observed_correlation
    from torchseis.analysis._evidence import predicted_correlation as predicted_correlation
    from torchseis.analysis._evidence import share as share
    from torchseis.analysis._exceedance import EXCEEDANCE_SAMPLES as EXCEEDANCE_SAMPLES
    from torchseis.analysis._exceedance import THRESHOLDS as THRESHOLDS
    from torchseis.analysis._exceedance import ExceedanceCurve, exceedance_curve
    from torchseis.analysis._exceedance import exceedance_curves as exceedance_curves
    from torchseis.analysis._exceeding import probit as probit
    from torchseis.analysis._failed import ends as ends
    from torchseis.analysis._failed import range_columns as range_columns
    from torchseis.analysis._failed import range_text as range_text
    from torchseis.analysis._fragility import NOTABLE_FALL as NOTABLE_FALL
    from torchseis.analysis._fragility import Fragility, fragility
    from torchseis.analysis._fragility import Thresholds as Thresholds
    from torchseis.analysis._fragility import describe as describe
    from torchseis.analysis._fragility import fragilities as fragilities
    from torchseis.analysis._fragility import warn_of as warn_of
    from torchseis.analysis._fragility import warn_of_falls as warn_of_falls
    from torchseis.analysis._indices._inputs import Groups as Groups
    from torchseis.analysis._indices._screening import screen
    from torchseis.analysis._indices._sensitivity import INDEX_HEADINGS as INDEX_HEADINGS
    from torchseis.analysis._indices._sensitivity import Sensitivity, sensitivity
    from torchseis.analysis._loss._annual import AnnualLoss, annual_loss
    from torchseis.analysis._loss._annual import annual_loss_of as annual_loss_of
    from torchseis.analysis._loss._arguments import LossRatios as LossRatios
    from torchseis.analysis._loss._arguments import edps_with_ratios as edps_with_ratios
    from torchseis.analysis._loss._model import LossModel as LossModel
    from torchseis.analysis._loss._model import LossOptions as LossOptions
    from torchseis.analysis._loss._vulnerability import LOSS_SAMPLES as LOSS_SAMPLES
    from torchseis.analysis._loss._vulnerability import Vulnerability, vulnerability
    from torchseis.analysis._loss._vulnerability import failed_range_text as failed_range_text
    from torchseis.analysis._loss._vulnerability import vulnerability_of as vulnerability_of
    from torchseis.analysis._loss._vulnerability import warn_of_vulnerability as warn_of_vulnerability
    from torchseis.analysis._nuclear import NuclearFragility, nuclear_fragility
    from torchseis.analysis._nuclear import nuclear_fragilities as nuclear_fragilities
    from torchseis.analysis._options import NOTABLE_SHARE as NOTABLE_SHARE
    from torchseis.analysis._options import Array as Array
    from torchseis.analysis._options import grid as grid
    from torchseis.analysis._options import input_values as input_values
    from torchseis.analysis._options import knows_uncertainty as knows_uncertainty
    from torchseis.analysis._options import numbers as numbers
    from torchseis.analysis._options import trained as trained
    from torchseis.analysis._predictions import prediction_table as prediction_table
    from torchseis.analysis._predictions import with_failed_range as with_failed_range
    from torchseis.analysis._probit._classical import ProbitFit, fit_probit, fit_stripes
    from torchseis.analysis._probit._classical import fit_runs as fit_runs
    from torchseis.analysis._probit._classical import probit_runs as probit_runs
    from torchseis.analysis._probit._classical import stripes_table as stripes_table
    from torchseis.analysis._probit._likelihood import fit_capacities as fit_capacities
    from torchseis.analysis._rate import RATE_SAMPLES as RATE_SAMPLES
    from torchseis.analysis._rate import AnnualRate, annual_rate
    from torchseis.analysis._rate import annual_rates as annual_rates
    from torchseis.analysis._sampling._averaging import Averaging as Averaging
    from torchseis.analysis._sampling._averaging import Sample as Sample
    from torchseis.analysis._sampling._averaging import thinned as thinned
    from torchseis.analysis._sampling._priors import PriorSampler as PriorSampler
    from torchseis.analysis._sampling._priors import as_priors as as_priors
    from torchseis.analysis._sampling._priors import position as position
    from torchseis.analysis._sampling._record_features import measure as measure
    from torchseis.analysis._sampling._site import KnownMotions as KnownMotions
    from torchseis.analysis._sampling._site import Site as Site
    from torchseis.analysis._sampling._suite import Suite as Suite
    from torchseis.analysis._sampling._suite_averaging import StripesWarning as StripesWarning
    from torchseis.analysis._sampling._suite_averaging import averaging_for as averaging_for
    from torchseis.analysis._sampling._table_averaging import TableAveraging as TableAveraging
    from torchseis.analysis._scores import INTERVAL as INTERVAL
    from torchseis.analysis._scores import Outcomes as Outcomes
    from torchseis.analysis._scores import collapse_scores as collapse_scores
    from torchseis.analysis._scores import reference_scores as reference_scores
    from torchseis.analysis._shapes import fit_lognormal as fit_lognormal
    from torchseis.analysis._shapes import monotone as monotone
    from torchseis.analysis._states import LimitStates as LimitStates
    from torchseis.analysis._states import find_edps as find_edps
    from torchseis.analysis._states import require_one_unit as require_one_unit
    from torchseis.analysis._surface import FragilitySurface, fragility_surface
    from torchseis.analysis._surface import surfaces as surfaces
    from torchseis.analysis._widening import Widening as Widening

__all__ = [
    "AnnualLoss",
    "AnnualRate",
    "CollapseMargin",
    "ExceedanceCurve",
    "Fragility",
    "FragilitySurface",
    "NuclearFragility",
    "ProbitFit",
    "Sensitivity",
    "TargetCoverage",
    "Vulnerability",
    "annual_loss",
    "annual_rate",
    "collapse_margin",
    "exceedance_curve",
    "fit_probit",
    "fit_stripes",
    "fragility",
    "fragility_surface",
    "nuclear_fragility",
    "screen",
    "sensitivity",
    "vulnerability",
]
__getattr__, __dir__ = lazy_names(__name__)
