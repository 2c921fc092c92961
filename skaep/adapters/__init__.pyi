from .alignment import align_onsets as align_onsets
from .design import Design as Design
from .design import make_design as make_design
from .evoked import to_evokeds as to_evokeds
from .stimulus import events_to_stimulus as events_to_stimulus
from .trials import denoise_epochs as denoise_epochs
