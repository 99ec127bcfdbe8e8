"""What the families of environments share.

| File | Holds |
| --- | --- |
| `state` | Declaring a batch's state as arrays, and showing it to agents read-only |
| `selling` | Base classes and compiled helpers for the families that sell capacity |
| `render` | One episode as text or as an image |
| `arguments` | Types and checks for the arguments that several tasks take |
| `demand`, `request_buffer` | Demand over time, and the array that holds the drawn requests |
| `totals` | Demand as one total per fare class: its distributions, and bounds on it |
| `any_network`, `request_observation` | Observations that work on a network of any size |
"""

from rmgym.tasks.common.any_network import (
    AnyNetwork,
    Observation,
    OneNetwork,
    Sizes,
    write_observations,
)
from rmgym.tasks.common.arguments import (
    ROUNDING,
    Bound,
    Capacities,
    CoefficientOfVariation,
    Components,
    DivisibleUnits,
    Fare,
    Fares,
    Flag,
    MixtureOf,
    PeriodCount,
    Scale,
    Total,
    Units,
    Usage,
    by_kind,
    checked_usage,
    per_class,
    scale_factors,
)
from rmgym.tasks.common.demand.base import (
    Demand,
    Distribution,
    Market,
    Stream,
    Uncertain,
    pick,
    write_to_come,
)
from rmgym.tasks.common.demand.class_totals import Totals
from rmgym.tasks.common.demand.gamma_poisson import NO_FACTORS, GammaPoisson, apply_posterior
from rmgym.tasks.common.demand.given import Estimated, Replay, Sampled
from rmgym.tasks.common.demand.kinds import (
    VARIATIONS,
    AnyFareKind,
    AnyKind,
    DemandKind,
    ScriptKind,
    TruthAndTold,
    truth_and_told,
)
from rmgym.tasks.common.demand.mixture import Mixture
from rmgym.tasks.common.demand.periods import FareStream, HiddenState, Periods
from rmgym.tasks.common.demand.poisson import Poisson
from rmgym.tasks.common.luck import (
    GIVEN_UP,
    HIDDEN,
    REFUNDS,
    SALES,
    Reference,
    SellingLuck,
    cost_of,
    locate,
)
from rmgym.tasks.common.render import RenderedGame, Scene, Snapshot, finish_bars, panels
from rmgym.tasks.common.request_buffer import (
    NO_REQUEST,
    REQUEST,
    RequestBuffer,
    add_up,
    closed,
    copied,
)
from rmgym.tasks.common.request_observation import (
    COLUMNS,
    Facts,
    Routes,
    normal_tail,
    squashed,
    squashed_slack,
)
from rmgym.tasks.common.selling import (
    ACCEPT,
    REJECT,
    SHOW_TALLIES,
    WRONG_FORECAST,
    Encoder,
    ForecastTask,
    OfferGame,
    OfferTask,
    PerResource,
    SellingGame,
    SellingProblem,
    SellingView,
    per_resource,
    posterior_block,
    present_request,
    product_of,
    revenue,
    update_posterior,
)
from rmgym.tasks.common.state import PlainTuple, Shown, StateView, allocate, first_row, restart
from rmgym.tasks.common.totals import (
    BetaTotals,
    MixedTotals,
    NormalTotals,
    Samples,
    TotalsDistribution,
    bounds_in_words,
    extreme_profiles,
    resolved_bounds,
    rounded,
)
