"""The profile likelihood: ranges, profiles and contours."""
