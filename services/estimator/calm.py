"""When a link's θ is left unpublished, if its entry asks for that."""

_CALM_BEAMWIDTHS = 0.05


def calm_range_deg(
    is_valid: bool, swing_deg: float, theta_deg: float, beamwidth_deg: float
) -> tuple[bool, tuple[float, float]]:
    """Whether a second was calm; and the range that θ may keep to without ending that calm."""
    reach_deg = _CALM_BEAMWIDTHS * beamwidth_deg
    return is_valid and swing_deg < reach_deg, (theta_deg - reach_deg, theta_deg + reach_deg)
