"""The protocols, parameters, errors and random streams that all else is built on."""

from rmgym.core.actions import (
    action_shape,
    checked_actions,
    choice_count,
    continuous_space,
    random_actions,
)
from rmgym.core.agent import (
    OTHER_SPACES,
    Agent,
    Budget,
    Knowledge,
    NotExactError,
    Problem,
    View,
    certain_actions,
    require_no_memory,
    required_space,
)
from rmgym.core.arrays import (
    TOLERANCE,
    Array,
    Bools,
    Floats,
    Ints,
    Keys,
    Observations,
    concatenated,
    each_part,
    read_only,
    record_type,
    rows_of,
)
from rmgym.core.capabilities import (
    Adversary,
    AsOf,
    Auditable,
    Branching,
    CostlyRegretReward,
    CutFromData,
    HasControls,
    HasDatedPrices,
    HasExactValues,
    HasForecast,
    HasInstances,
    HasLuck,
    ListsRequests,
    LuckMeter,
    Misreport,
    Script,
    Solve,
    Tracked,
    cannot_branch,
    first_hindsight,
    refuse_bounds,
)
from rmgym.core.controls import (
    LUCK,
    SLIGHT,
    ControlTable,
    Questions,
    plain_column,
    twin_of,
    would_do,
)
from rmgym.core.drawing import ACCENT, FAINT, MAIN, PALETTE, new_figure, pixels, png
from rmgym.core.game import Game, GuardedState, Reward, Tally, Task, agent_deciding, play_out
from rmgym.core.hints import Axes, DataFrame, Env, Figure, FilePath, Rng, Space, StrDict
from rmgym.core.layout import Block, Layout
from rmgym.core.origin import STAMP, Origin, actions_text, identity
from rmgym.core.statistics import (
    Estimate,
    Verdict,
    block_means,
    estimate,
    estimate_in_groups,
    estimate_over_time,
    ratio_sample,
    verdict_on,
)
from rmgym.core.streams import (
    EVALUATION_SEED,
    FIRST_TRAINING_SEED,
    SEEDS,
    branch_seed,
    gamma_draw,
    generator_for,
    hidden_key,
    hidden_picks,
    open_streams,
    shuffled_rows,
    step_uniforms,
    uniform,
    uniform_rows,
)
from rmgym.core.tracking import (
    BANDS,
    MAX_CLASSES,
    DecisionTracker,
    Offers,
    PendingDecisions,
    PlotAxes,
    Requests,
    fare_bands,
    fare_classes,
    joined,
    period_axes,
)
from rmgym.inputs import limits
from rmgym.inputs.errors import (
    InputError,
    MissingExtraError,
    NotApplicableError,
    Question,
    UnknownArgumentError,
    as_flags,
    error_context,
    require_packages,
    unknown,
)
from rmgym.inputs.limits import in_words, require_at_most
from rmgym.inputs.params import (
    Amount,
    Count,
    Items,
    ObjectKind,
    Params,
    Positive,
    Row,
    Share,
    Whole,
    by_depth,
    describe,
    parse_kind,
    require_length,
    split_keys,
    whole_number,
)
from rmgym.inputs.plain import as_array, is_array, plain, plain_arguments
from rmgym.system import in_workers
