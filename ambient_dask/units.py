"""Constants that all layers share."""

DAY = 86400  # s
