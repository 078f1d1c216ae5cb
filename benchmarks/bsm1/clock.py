"""The simulation's time. It counts in scans of the PLC, from a Monday at midnight."""

SCAN_S = 60
SCANS_PER_HOUR = 3600 // SCAN_S
SCANS_PER_DAY = 24 * SCANS_PER_HOUR
SCANS_PER_PERIOD = 300 // SCAN_S  # of the agent, and of the historian

SETTLING_DAYS = 14  # longer than the sludge's age
HISTORY_DAYS = 21
SCENE_DAYS = 5  # long enough to pass the fallback block's cap of 72 hours

SETTLING = slice(0, SETTLING_DAYS * SCANS_PER_DAY)
HISTORY = slice(SETTLING.stop, SETTLING.stop + HISTORY_DAYS * SCANS_PER_DAY)
SCENE = slice(HISTORY.stop, HISTORY.stop + SCENE_DAYS * SCANS_PER_DAY)

_FIRST_MIDNIGHT_S = 1_740_960_000  # 3 March 2025, UTC


def unix_time(scan: int) -> int:
    """When that scan ends."""
    return _FIRST_MIDNIGHT_S + (scan + 1) * SCAN_S
