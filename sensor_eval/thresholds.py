"""Every number that decides a verdict. The model file stores them, so its hash fixes the verdicts."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Thresholds:
    """The symbols are those of docs/sensors.md. Sizes are in standard deviations of the development data.

    Attributes:
        window_days: A day is compared with those before it, in a window of this many days.
        take_back_days: A fault that is found late is taken back by at most this many days.
        time_constants: τ, in hours, of the three parts of a healthy residual that wander.
        brief_hours: A stretch of no more than this has its own critical value.
        decisive: Twice the log of the odds, about 30 to 1, beyond which a rival explanation is dismissed.
        screen: A relation is tested in full only if a quick form of the test comes to this share of a limit.
        significant: A sensor that passes its own test may share the blame for an error of this many standard errors.
        slope_doubt: κ: the share by which a relation's change may be wrong beyond the range that it learned from.
        season_doubt: λ: how fast its level may stray, in its own uncertainties, as any other sensor leaves that range.
        own_doubt: The most by which it may stray for each standard deviation that the sensor itself leaves it.
        doubt_shares: How the variance that extrapolation adds is shared among the parts of the noise.
        repaired: A fault has ended when no more than this share of it is left.
        row_budgets: A row that may move by this many budgets is void, even if the fault as a whole is within it.
        plausible: A reading is plausible within this many standard errors of its estimate.
        close: With no budget to judge by, an estimate may stand in if its error is no more than this.
        dropout_share: A sensor that lacks more than this share of its rows has a `dropout`,
        missing_share: and with more than this it is `missing`.
        spot_check_hours: A spot check's reading is held against the values recorded this near to it, and one row more.
    """

    window_days: int = 14
    take_back_days: int = 7
    time_constants: tuple[float, ...] = (4.0, 36.0, 480.0)
    brief_hours: int = 2
    decisive: float = 6.8
    screen: float = 0.8
    significant: float = 3.0
    slope_doubt: float = 0.2
    season_doubt: float = 1.2
    own_doubt: float = 0.15
    doubt_shares: tuple[float, ...] = (0.01, 0.05, 0.1, 0.84, 0.0)
    repaired: float = 1 / 3
    row_budgets: float = 3.0
    plausible: float = 2.5
    close: float = 0.2
    dropout_share: float = 0.1
    missing_share: float = 0.5
    spot_check_hours: float = 1.0
