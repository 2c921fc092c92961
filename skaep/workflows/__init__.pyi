from .deconvolution import deconvolve as deconvolve
from .responses import Responses as Responses
from .responses import read_responses as read_responses
