from .errors import AmbientDaskError as AmbientDaskError
from .errors import UsageError as UsageError
from .kernels.dost import dost as dost
from .kernels.dost import inverse_dost as inverse_dost
from .kernels.stransform import s_transform as s_transform
from .stages.correlate import correlate as correlate
from .stages.denoise import denoise as denoise
from .stages.records import read_records as read_records
from .stages.stack import stack as stack

__version__: str
