from .comparison import plot_comparison as plot_comparison
from .responses import plot_panels as plot_panels
from .responses import plot_responses as plot_responses
from .responses import plot_series as plot_series
