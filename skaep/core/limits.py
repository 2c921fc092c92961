"""The largest problems that skaep takes on."""

MAX_LAGS = 1_000_000
MAX_RESPONSES = 1_000
MAX_COMPONENTS = 5_000
MAX_UNKNOWNS = 15_000  # responses x components, the side of a dense matrix
MAX_VALUES = 200_000_000  # in any one array of float64, so 1.6 GB


def check_size(
    *,
    n_lags: int = 1,
    n_responses: int = 1,
    n_components: int = 1,
    n_channels: int = 1,
    n_runs: int = 1,
) -> None:
    """Refuse a problem past the limits, before anything is allocated for it."""
    window = "Shorten the window (times are in seconds) or resample the recording."
    columns = "Merge event types, and check that X is (n_times, n_features)."
    basis = "Use a smaller basis: lower samples_per_decade, or narrow the band."
    channels = "Fit fewer channels at a time."
    runs = "Give every sample of an unbroken stretch the same label in runs."
    size = n_responses * n_lags
    for count, what, limit, remedy in (
        (n_lags, "lags", MAX_LAGS, window),
        (n_responses, "responses", MAX_RESPONSES, columns),
        (n_components, "components", MAX_COMPONENTS, basis),
        (n_responses * n_components, "responses x components", MAX_UNKNOWNS, basis),
        (n_components * n_lags, "components x lags", MAX_VALUES, basis),
        (n_responses * size, "responses x responses x lags", MAX_VALUES // 4, columns),
        (n_channels * size, "channels x responses x lags", MAX_VALUES, channels),
        (n_runs * size, "runs x responses x lags", MAX_VALUES, runs),
    ):
        if count > limit:
            raise ValueError(
                f"The problem has {count:,} {what}, past the limit of {limit:,}. "
                + remedy
            )
