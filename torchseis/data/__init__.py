"""From a table in any layout to checked runs, with their records, collapses, failed runs and categories."""

from typing import TYPE_CHECKING

from torchseis._lazy import lazy_names

if TYPE_CHECKING:
    from torchseis.data._absent import LEAST_IN_STRIPE as LEAST_IN_STRIPE
    from torchseis.data._absent import MOST_STRIPES as MOST_STRIPES
    from torchseis.data._absent import shrinking as shrinking
    from torchseis.data._absent import shrinking_stripes as shrinking_stripes
    from torchseis.data._arrange import Arranged as Arranged
    from torchseis.data._arrange import arrange
    from torchseis.data._arrange import arranged as arranged
    from torchseis.data._arrange import by_label as by_label
    from torchseis.data._campaign import FAILED as FAILED
    from torchseis.data._campaign import POPULATION as POPULATION
    from torchseis.data._campaign import PRIORS as PRIORS
    from torchseis.data._campaign import STRATIFIED as STRATIFIED
    from torchseis.data._campaign import TABLE as TABLE
    from torchseis.data._capacities import Capacities as Capacities
    from torchseis.data._check import COUNTED_AS as COUNTED_AS
    from torchseis.data._check import check_runs as check_runs
    from torchseis.data._checked import CheckedRuns as CheckedRuns
    from torchseis.data._demands import read_demands as read_demands
    from torchseis.data._guess import Guess as Guess
    from torchseis.data._guess import guess_roles as guess_roles
    from torchseis.data._inputs import indicator_columns as indicator_columns
    from torchseis.data._inputs import indicators as indicators
    from torchseis.data._inputs import shared_categories as shared_categories
    from torchseis.data._intensities import listed_capacities as listed_capacities
    from torchseis.data._markers import at_cap as at_cap
    from torchseis.data._names import names_demand as names_demand
    from torchseis.data._notes import Notes as Notes
    from torchseis.data._options import TableOptions
    from torchseis.data._refining import refining_runs as refining_runs

__all__ = ["TableOptions", "arrange"]
__getattr__, __dir__ = lazy_names(__name__)
