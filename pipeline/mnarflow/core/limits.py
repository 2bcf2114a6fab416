"""The sizes past which a run is refused at once, rather than left to exhaust the machine."""

MAX_SUBJECTS = 1_000_000
MAX_VISITS = 200
MAX_CELLS = 10_000_000
MAX_PARAMETERS = 3000
MAX_DESIGN_ENTRIES = 300_000_000
MAX_MODELS = 500
MAX_ARMS = 20
MAX_SCENARIOS = 10_000
