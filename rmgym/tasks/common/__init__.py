"""What families share: demand over time, truth against forecast, and a declared state."""

from rmgym.tasks.common.any_network import (
    COLUMNS,
    AnyNetwork,
    Facts,
    Observation,
    OneNetwork,
    Routes,
    Sizes,
    normal_tail,
    squashed,
    squashed_slack,
)
from rmgym.tasks.common.arguments import (
    Capacities,
    DivisibleUnits,
    Fare,
    Fares,
    Flag,
    PeriodCount,
    Share,
    Units,
    Usage,
    checked_usage,
)
from rmgym.tasks.common.demand import (
    VARIATIONS,
    AnyFareKind,
    AnyKind,
    CoefficientOfVariation,
    Demand,
    DemandKind,
    Distribution,
    FareStream,
    HiddenState,
    Market,
    Mixture,
    Periods,
    Poisson,
    Replay,
    Sampled,
    ScriptKind,
    Stream,
    Totals,
    TruthAndTold,
    Uncertain,
    pick,
    truth_and_told,
)
from rmgym.tasks.common.game import (
    SHOW_TALLIES,
    Encoder,
    SellingGame,
    SellingProblem,
    SellingView,
    posterior_block,
)
from rmgym.tasks.common.kernels import (
    ACCEPT,
    REJECT,
    PerResource,
    per_resource,
    present_request,
    product_of,
    revenue,
    update_posterior,
)
from rmgym.tasks.common.render import Scene, Snapshot, draw_stock, finish_bars, panels
from rmgym.tasks.common.request_buffer import (
    NO_REQUEST,
    REQUEST,
    Fill,
    RequestBuffer,
    add_up,
    closed,
    copied,
)
from rmgym.tasks.common.state import PlainTuple, Shown, StateView, allocate, first_row, restart
from rmgym.tasks.common.task import ForecastTask, OfferTask
from rmgym.tasks.common.totals import (
    ROUNDING,
    BetaTotals,
    Bound,
    MixedTotals,
    MixtureOf,
    NormalTotals,
    Samples,
    Scale,
    Total,
    TotalsDistribution,
    bounds_in_words,
    extreme_profiles,
    per_class,
    resolved_bounds,
    rounded,
    scale_factors,
)
