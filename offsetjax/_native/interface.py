"""What crosses between Python and the kernel, each thing named once.

The build writes the C++ side from this file, so it imports no package. A field's annotation is its
C++ type, from kernel/engine/views.h. B is the batch, or 1 where the batch shares a value.
"""

from typing import Annotated, Any, NamedTuple

# With more users a lane's matrices outgrow the cache, and rows are long enough to vectorise.
MOST_USERS_IN_LANES = 40

CHOICES = {
    "Rule": ("constant_offset", "hardening", "zf", "rzf", "mrt", "error_aware"),
    "Goal": (
        *("least_power", "largest_offset", "sum_rate", "fair_rate"),
        *("outage", "assured_sinr", "pull_back"),
    ),
}

Matrices = Annotated[Any, "Matrices<T>"]  # complex, (B, rows, columns)
Reals = Annotated[Any, "Rows<T>"]  # (B, K) unless a field says otherwise
Flags = Annotated[Any, "Rows<bool>"]
Written = Annotated[Any, "Written<T>"]


class Options(NamedTuple):
    goal: Annotated[int, "Goal"]
    rule: Annotated[int, "Rule"]
    simplified: Annotated[bool, "bool"]  # the loading
    exact: Annotated[bool, "bool"]  # the outage model
    relative_error: Annotated[bool, "bool"]
    reschedule: Annotated[bool, "bool"]
    has_least: Annotated[bool, "bool"]  # whether `least_offset` was asked for
    antennas: Annotated[int, "int64_t"]


class Arguments(NamedTuple):
    """Those that a goal does not read may be empty."""

    h: Matrices  # (B, K, Nt); a GPU's kernel gets no antennas of it
    beams: Matrices  # to judge, (B, Nt, K)
    factors: Annotated[Any, "Factors<T>"]  # (distinct, K or 1, L, Nt); L is 0 for a white error
    factor_index: Annotated[Any, "Rows<int32_t>"]  # (B, 1)
    target: Reals
    noise: Reals
    error: Reals  # a variance, or its ratio to the entry power
    offset: Reals  # Q^-1 of the outage where that is met exactly
    weights: Reals
    total_power: Reals
    least_offset: Reals  # likewise
    most_offset: Reals
    antenna_power: Reals  # (B, groups)
    active: Flags
    valid: Flags
    on_w_heard: Matrices  # H conj(the cotangent of w), (B, K, K)
    on_power: Reals  # the cotangent of the powers
    # A GPU's kernel gets the sums over the antennas. Beams to judge are over their largest entry.
    gram: Matrices  # H H^H, or w^H w to judge
    gains: Matrices  # H w
    strength: Reals  # the squared norms of H's rows
    largest_entry: Reals  # (B, 1)


class Results(NamedTuple):
    """Those that a goal does not write are empty. All are (B, K) unless a field says otherwise."""

    w: Written  # complex, (B, Nt, K)
    power: Written
    offset_met: Written
    served: Annotated[Any, "Written<bool>"]
    status: Annotated[Any, "Written<int32_t>"]  # (B,)
    cost_share: Written
    sinr: Written
    outage: Written
    coefficients: Written  # complex, (B, K, K): the C of w = H^H C
    on_gram: Written  # complex, (B, K, K): times H, the cotangent of H by way of H H^H
    on_target: Written
    on_noise: Written
    on_error: Written
    on_offset: Written


# Below, a field is one user's or one band's part of an array, as it lies in memory.
Size = Annotated[int, "int"]
Numbers = Annotated[Any, "Part<T>"]
Complexes = Annotated[Any, "Part<Complex<T>>"]
Counts = Annotated[Any, "Part<int32_t>"]
Truths = Annotated[Any, "Part<bool>"]


class ForecastSizes(NamedTuple):
    """Those of `_problem.forecast.Sizes`, and two of its constants."""

    tones: Size
    antennas: Size
    steps: Size
    taps: Size
    edge_tones: Size
    added_tones: Size
    windows: Size
    directions: Size
    order: Size
    past: Size


class ForecastState(NamedTuple):
    """The leaves of `_kernels.forecasting.step.State`, each named by its path."""

    schedule_values: Complexes
    schedule_waiting: Truths
    schedule_changing: Truths
    schedule_silence: Counts
    schedule_lags: Counts
    schedule_ages: Counts
    schedule_gaps: Counts
    schedule_period: Counts
    swapped: Truths
    track_length: Counts
    track_missing: Counts
    track_clock: Counts
    track_surprised: Truths
    track_mismatch: Numbers
    tones_weight: Numbers
    tones_coherence: Numbers
    tones_log_power: Numbers
    sounded: Truths
    twice: Truths
    alignment_turn: Complexes
    alignment_rotation: Complexes
    alignment_gains: Numbers
    alignment_misses: Numbers
    alignment_order_vote: Numbers
    alignment_worth: Numbers
    profile: Numbers
    taps_history: Complexes
    taps_products: Complexes
    taps_guessed: Complexes
    fit_filter: Complexes
    fit_power: Numbers
    fit_residual: Numbers
    last: Complexes
    expected: Complexes
    claims_stated: Complexes
    claims_held: Complexes
    claims_change: Complexes
    claims_growth: Numbers
    claims_gain: Numbers
    backtest_done: Counts
    backtest_weight: Numbers
    backtest_means_blend: Numbers
    backtest_means_gains: Numbers
    backtest_means_variances: Numbers
    backtest_means_along: Numbers
    backtest_means_shortfall: Numbers
    backtest_means_power: Numbers
    backtest_by_tone: Numbers
    backtest_basis: Complexes
    backtest_ratios: Numbers
    timeline_past: Complexes
    timeline_future: Complexes
    timeline_ages: Counts
    noise: Numbers


class ForecastResults(NamedTuple):
    """A forecast's gain, and the fields of `_kernels.forecasting.stated_error.Shape`."""

    gain: Numbers
    sizes: Numbers
    floor: Numbers
    rows: Complexes
    along: Numbers
    sharing: Numbers


class ForecastAsked(NamedTuple):
    """As for `_kernels.forecasting.reading.read`. Where it is not `valid`, the user is unserved."""

    time: Numbers
    hold: Numbers
    valid: Truths
    antennas: Truths


class SurveyArguments(NamedTuple):
    h: Complexes
    on: Truths


class SurveyResults(NamedTuple):
    """The fields of `_kernels.band.survey.Survey`."""

    largest: Numbers
    energy: Numbers
    reached: Truths


class BandSizes(NamedTuple):
    tones: Size
    users: Size
    antennas: Size
    rank: Size  # of the error's rows, which all tones share
    receive_antennas: Size  # this and the rest are those of `_problem.band.Frame`
    tone_group: Size
    most_layers: Size
    anchors: Size


class BandArguments(NamedTuple):
    """The fields of `Band`, `Handsets` and `Mcs` in `_kernels.band.scene`. None is empty."""

    h: Complexes  # in its own units; the next two are as for `_kernels.band.survey.scaled`
    on: Truths
    factors: Numbers
    scale: Numbers
    floor: Numbers
    rows: Complexes
    carried: Truths
    weights: Numbers
    score: Numbers  # this and the next are of the block error, as in `_kernels.band.blocks`
    skewed_score: Numbers
    margin: Numbers
    most_rate: Numbers
    sharing: Numbers
    along: Numbers
    limits: Numbers
    efficiency: Numbers
    threshold: Numbers
    beta: Numbers
    spans: Numbers
    gap: Numbers


class BandResults(NamedTuple):
    """The fields of `_kernels.band.plan.Plan`."""

    beams: Complexes
    power: Numbers
    fill: Numbers
    ranks: Counts
    mcs: Counts
    finite: Truths
