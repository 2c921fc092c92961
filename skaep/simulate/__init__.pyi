from .background import noise as noise
from .pathway import pathway_response as pathway_response
from .recordings import Recording as Recording
from .recordings import jittered_onsets as jittered_onsets
from .recordings import recording as recording
