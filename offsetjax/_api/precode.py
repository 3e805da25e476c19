"""The least-power design."""

from jax.typing import ArrayLike

from offsetjax._api.predict import Forecast
from offsetjax._engine.designs import pipeline
from offsetjax._engine.transforms.transfers import scalars_pass_guard
from offsetjax._problem import checks, options
from offsetjax._problem.estimate import channel_and_error
from offsetjax._problem.method import Method, direction_rule
from offsetjax._problem.request import check_request
from offsetjax._result import Precoder


@scalars_pass_guard
def precode(
    h: Forecast | ArrayLike,
    *,
    sinr_db: ArrayLike,
    noise_power: ArrayLike,
    error_variance: ArrayLike | None = None,
    error_nmse_db: ArrayLike | None = None,
    error_covariance: ArrayLike | None = None,
    error_factor: ArrayLike | None = None,
    outage: ArrayLike | None = None,
    offset: ArrayLike | None = None,
    outage_model: str | None = None,
    directions: str | ArrayLike | None = None,
    loading: str = "full",
    active: ArrayLike | None = None,
) -> Precoder:
    """Find the least-power beamformers that give each user its SINR with a stated outage.

    The users receive `y = (h + e) @ w @ s + n`, with unit-power symbols `s`, noise `n` and an
    unknown circular Gaussian error `e`. Per-user values broadcast to `(..., K)` and may be traced.

    Args:
        h: `(..., K, Nt)` channel estimates, not conjugated. Its precision is the result's. Or a
            `Forecast`, which brings its own error.
        sinr_db: Target SINR.
        noise_power: Linear, in the unit that the powers come back in.
        error_variance: Variance of each entry of `e`; zero is a perfect estimate.
        error_nmse_db: Instead, that variance relative to the user's mean entry power.
        error_covariance: Instead, `E[e_k^H e_k]` for row k of `e`, which broadcasts to
            `(..., K, Nt, Nt)`. Add a known mean of the error to `h`.
        error_factor: `(..., K, L, Nt)`, for the covariance `factor^H factor` on top of
            `error_variance` or `error_nmse_db`, if either is given. `learn_error` finds one. It
            is not copied along the batch axes that share it.
        outage: The probability of missing the target, in (0, 0.5].
        offset: Instead, the r in mean >= r * deviation of signal / target - interference - noise.
        outage_model: `"exact"`, the default, finds the powers at which the true outage is `outage`.
            `"gaussian"` is the paper's rule for r, which can give several times that outage; it is
            quicker, above all under `grad`. `"cantelli"` is safe, but wasteful.
        directions: `"constant_offset"`, `"hardening"`, `"zf"`, `"rzf"`, `"mrt"`, or your own as
            `(..., Nt, K)`, with columns of any length. The default, `"error_aware"`, is
            `"constant_offset"` for a white error; it steers around a factor or a covariance where
            that does better. `"one_shot"` (the paper's Alg. 1) and `"optimal"` (the least power,
            with its `gap`) need a white error.
        loading: `"full"` uses the true deviation. `"simplified"` is the paper's approximation that
            the beams are orthogonal, and makes `"gaussian"` the default `outage_model`.
        active: False for a padded or unscheduled user, whose channel and values are ignored.

    Returns:
        A `Precoder`. A realization that fails has a zero `w` and says why in `status`.

    Raises:
        ValueError: For a wrong shape, an unknown option or a concrete value out of range.

    Example:
        >>> import jax, offsetjax as oj
        >>> h = oj.channels.rayleigh(jax.random.key(0), (100, 4, 32))
        >>> p = oj.precode(h, sinr_db=6, noise_power=0.01, error_variance=0.01, outage=0.01)
        >>> p.w.shape, bool(p.ok.all())
        ((100, 32, 4), True)
    """
    options.check_loading(loading, directions)
    outage_model = options.chosen_outage_model(outage_model, offset, loading)
    h, error = channel_and_error(h, error_variance, error_nmse_db, error_covariance, error_factor)
    margin = checks.exactly_one(outage=outage, offset=offset)
    values = {"sinr_db": sinr_db, "noise_power": noise_power, **margin}
    rule, supplied = direction_rule(directions, error)
    request = check_request(h, values, error, active, **supplied)
    options.check_separable(rule, request.h.shape, request.active)
    loading = "full" if outage_model == "exact" else loading
    return pipeline.run(request, Method(rule, loading, outage_model))
