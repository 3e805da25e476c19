"""The counts and allowances that fix a band's design, for the engine and the reference.

The allowances were chosen on other draws than any check or figure uses.
"""

# Handsets and powers are chosen on so many tones, or groups of tones.
SAMPLED_TONES = 16
# A group's beams are made for every second tone, but for at least and at most so many.
ANCHORS = 3, 6
# Between the receivers and the beams: in a round on the sample, and for the whole band with one
# antenna on each handset and with more.
PASSES, LAST_PASSES = 1, (2, 3)
# Choosing layers on single tones overrates a high rank. Each further layer costs this in SINR.
RANK_LOSS = 10 ** (-0.8 / 10)
# While choosing, this part of the leakage between a handset's own layers counts. So does this part
# of a forecast's leakage, since the beams will avoid its directions.
OWN_LEAKAGE, FORECAST_LEAKAGE = 0.5, 0.5
# A receiver separates its own layers, but a large error makes them alike. Their leakage counts this
# many times the error's share of the signal.
RANK_ERROR = 3.0
# A real receiver adapts to the true leakage, and rejects some with the directions that its layers
# leave spare. A forecast's is divided by 1 + this * spare directions / independent leaks.
REJECTION = 4.0
# Of a handset's power, added in every direction, so that those of a low rank stay orthogonal.
LEAST_DIRECTION = 1e-5
# A forecast's errors at a handset's antennas have this part of the correlation of their channels.
ERROR_CORRELATION = 0.8
# From a tone to the next, leakage grows with the distance squared, whose mean is a third.
NEXT_TONE = 1 / 3
# Where neighbouring tones differ by more than the first share of their power, the channel between
# them strays from both. The margin grows by the second, in dB, times the excess.
ALIKE_TONES, UNLIKE_TONES_DB = 0.25, 12.0
# Relative standard deviations of a forecast's own misjudgement of a block's leakage and amplitude.
LEAKAGE_DEVIATION, AMPLITUDE_DEVIATION = 0.1, 0.012
# The second grows with `white`, the white error's energy over |h|^2: its variance by the first of
# these times `white`, until that reaches the second.
WHITE_VARIANCE, MOST_WHITE = 0.01, 0.25
# A forecast's weak components are partly noise, and a beam that avoids other users leans on them.
# Its amplitude g is divided by 1 + this * white * (|h|^2 - |g|^2) / |g|^2.
NOISE_BIAS = 0.15
# One large error both cuts the signal and leaks. They count as at least this correlated.
LEAST_CORRELATION = 0.3
# A skewed sum's upper decile is up to this many times as far out as a Gaussian's.
SKEW = 1.05
# Of new beams, before the last. Prices on the antennas take longer to settle.
ROUNDS, LIMITED_ROUNDS = 2, 6
# Of new powers for the last beams. An effective SINR is not linear in them, so one is too few.
LAST_LOADINGS = 3
# Of water-filling, for each round's beams. One user may be dropped in each. A last loading has one.
POWER_STEPS = 5
# Powers aim this far above the lowest threshold and the top one, so as not to end just short.
HEADROOM = 10 ** (0.15 / 10)
# Of what the lowest MCS needs. A user with less is hopeless, and is about to be dropped.
LEAST_GAIN = 1e-6
# A user whose error has this many times its channel's power is not served.
MOST_ERROR = 1e8
# Of a block's effective SINR, what rounding may take in single and in double precision.
ROUNDING_SHARES = (2e-3, 1e-8)
