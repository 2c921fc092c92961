from .averages import Average as Average
from .epl import read_epl as read_epl
from .events import read_events as read_events
from .ihs import read_ihs as read_ihs
from .recordings import read_recording as read_recording
from .sequences import write_events as write_events
from .sound_files import write_sound as write_sound
