"""What to try when a run went badly."""

from typing import Any

from offsetjax._result import Status
from offsetjax.datasets._results.described import decibels
from offsetjax.datasets._settings import (
    DEFAULT_OUTAGE,
    DEFAULT_SINR_DB,
    has_budget,
    is_for_rate,
    is_predicting,
    may_predict,
)

# Below this, the error times the target and the users cannot be what stands in the way.
_HARMLESS = 0.03
# A stated error has margins, so it is a few times the median one even where all is well.
_OVERSTATED = 10.0


def advice(
    settings: dict[str, Any],
    shape: tuple[int, ...],
    counts: dict[Status, int],
    empty: int,
    infeasible: int,
    errors: dict[str, float],
) -> list[str]:
    """Lines to print below a summary, whose attributes the arguments are."""
    users, antennas = shape[-2:]
    has_least = "min_offset" in settings or "max_outage" in settings
    reschedules = has_budget(settings) and (has_least or users > antennas or is_for_rate(settings))
    double = "try --precision double, or " if settings["precision"] == "single" else ""
    lines = []
    if not settings["input_dtype"].startswith("complex"):
        lines.append("The array is real, so the channels were given no imaginary part.")
    if users > antennas:
        lines.append("There are more users than antennas: check that --axes is right.")
    if empty and is_predicting(settings):
        lines.append(
            f"Realizations with no forecast, and so nobody to serve: {empty}. Their tones are "
            "guards, or no user had enough recent soundings on them."
        )
    elif empty:
        lines.append(f"Realizations that are all zeros, with nobody to serve: {empty}.")
    mostly_infeasible = 2 * infeasible > sum(counts.values()) - empty
    if mostly_infeasible and {"sounding_error", "stated_error"} <= errors.keys():
        cause, *remedy = _measured_cause(settings, users, errors)
        lines += [f"Most realizations are infeasible: {cause}.", *remedy]
        lines += _mostly_infeasible(settings, reschedules)[1:]
    elif mostly_infeasible:
        cause, *remedy = _mostly_infeasible(settings, reschedules)
        lines += [f"Most realizations are infeasible: {cause}.", *remedy]
        if not counts[Status.OK] + counts[Status.PARTIAL]:
            lines.append("Wrong axes do this too; offsetjax inspect lists the plausible readings.")
        if settings.get("error_variance"):
            lines.append("Check too that --error-variance is in the unit of |h|^2.")
    nothing = "no forecast on a tone" if is_predicting(settings) else "a zero channel"
    remedies = {
        Status.PARTIAL: (
            f"some users were left out or had {nothing}; served shows who is left"
            if reschedules
            else f"users with {nothing} were left unserved"
        ),
        Status.NOT_CONVERGED: f"at the edge of feasibility; {double}ease a target slightly",
        Status.INACCURATE: f"too ill-conditioned; {double}leave out nearly parallel users",
        Status.INVALID_INPUT: "these channels hold NaN, infinity or a number out of range",
    }
    if "layers" in settings:
        remedies[Status.PARTIAL] += ". A layer beyond its handset's rank is a zero channel"
    return lines + [
        f"{status.name}: {text}." for status, text in remedies.items() if counts[status]
    ]


def _measured_cause(settings: dict[str, Any], users: int, errors: dict[str, float]) -> list[str]:
    """In a replay: the cause, and then its own remedies."""
    usual, stated = errors.get("forecast_error", errors["sounding_error"]), errors["stated_error"]
    load = users * 10 ** (settings.get("sinr_db", DEFAULT_SINR_DB) / 10)
    if stated * load < _HARMLESS:
        budget = "the budget is too small, or " * has_budget(settings)
        return [f"the error is only {decibels(stated)}, so {budget}the users are too alike"]
    if stated > _OVERSTATED * usual and usual * load < 1:
        return [
            f"the error is usually {decibels(usual)}, but {decibels(stated)} had to be allowed for",
            "The soundings are few, or some are far worse than most: try a longer --history.",
        ]
    what = "the forecast" if is_predicting(settings) else "the last sounding"
    remedies = {
        "--predict": may_predict(settings),
        "a shorter --delay": settings["delay"] > 1,
        "a smaller --group-tones": settings["group_tones"] > 1,
    }
    flags = " or ".join(flag for flag, helps in remedies.items() if helps)
    return [
        f"{what} has an error of {decibels(usual)} by the time that the beams arrive, and the "
        f"{decibels(stated)} that covers its worse moments is too much for these users and targets",
        f"Try {flags}." if flags else "The channel changes too fast, or its soundings are noisy.",
    ]


def _mostly_infeasible(settings: dict[str, Any], reschedules: bool) -> list[str]:
    """The cause, and then the remedies."""
    if is_for_rate(settings):
        return [
            "no user can be promised any rate",
            "Check that the antennas that are on reach them.",
        ]
    if reschedules:
        # Either of two flags may have set each limit, so neither is named.
        smaller = ", a smaller offset" if settings.get("min_offset") else ""
        smaller = ", a larger outage" if "max_outage" in settings else smaller
        return [
            "every user had to be left out",
            f"Try a larger --total-power (in the unit of the noise){smaller} or a lower --sinr-db.",
        ]
    least = f"--outage {settings.get('outage', DEFAULT_OUTAGE):g}"
    least = f"--offset {settings['offset']:g}" if "offset" in settings else least
    if has_budget(settings):
        return [
            "the budget cannot serve all users with these directions",
            f"Try {least}, which leaves users out until the rest can be served.",
            "Or try a larger --total-power, fewer --users or a lower --sinr-db.",
        ]
    margin = "a smaller --offset" if "offset" in settings else "a larger --outage"
    return [
        "no powers meet the targets with these directions",
        f"Try --total-power P {least}, which serves the users that a power P can carry.",
        "P is in the unit of the noise: with --noise-dbm, 1 is 1 W. --overwrite replaces this "
        "result.",
        f"Or try fewer --users, a lower --sinr-db, {margin} or other --directions.",
    ]
