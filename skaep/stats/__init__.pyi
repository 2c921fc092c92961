from .assessment import assess as assess
from .quality import Quality as Quality
from .sequences import design_sequence as design_sequence
from .sequences import noise_gain as noise_gain
from .thresholds import estimate_threshold as estimate_threshold
from .waves import find_waves as find_waves
from .waves import track_waves as track_waves
