from .deconvolution import deconvolve as deconvolve
from .features import AEPFeatures as AEPFeatures
from .responses import Responses as Responses
from .responses import read_responses as read_responses
