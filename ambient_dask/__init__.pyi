# Made by `make stub` from the registry, for editors and type checkers. Nothing reads it at run time.
from .errors import AmbientDaskError as AmbientDaskError
from .errors import UsageError as UsageError
from .methods.beam.plots import plot_beam as plot_beam
from .methods.beam.stage import beamform as beamform
from .methods.convergence.plots import plot_convergence as plot_convergence
from .methods.convergence.stage import measure_convergence as measure_convergence
from .methods.convergence.stage import sweep_convergence as sweep_convergence
from .methods.correlate.plots import plot_correlations as plot_correlations
from .methods.correlate.stage import correlate as correlate
from .methods.denoise.stage import denoise as denoise
from .methods.directionality.plots import plot_fans as plot_fans
from .methods.directionality.stage import measure_directionality as measure_directionality
from .methods.dispersion.plots import plot_frequency_time as plot_frequency_time
from .methods.dispersion.stage import measure_dispersion as measure_dispersion
from .methods.dvv.plots import plot_dvv as plot_dvv
from .methods.dvv.stage import measure_dvv as measure_dvv
from .methods.imported.stage import read_correlations as read_correlations
from .methods.obs.gain import snr_gain as snr_gain
from .methods.obs.plots import plot_obs_spectra as plot_obs_spectra
from .methods.obs.plots import plot_obs_transfer as plot_obs_transfer
from .methods.obs.plots import plot_snr_gain as plot_snr_gain
from .methods.obs.stage import clean_obs as clean_obs
from .methods.obs.stage import with_vertical as with_vertical
from .methods.records.stage import read_records as read_records
from .methods.stack.plots import plot_dost as plot_dost
from .methods.stack.plots import plot_record_section as plot_record_section
from .methods.stack.stage import stack as stack
from .methods.symmetry.plots import plot_symmetry as plot_symmetry
from .methods.symmetry.stage import measure_symmetry as measure_symmetry
from .methods.traveltimes.stage import measure_traveltimes as measure_traveltimes
from .signal.dost import dost as dost
from .signal.dost import inverse_dost as inverse_dost
from .signal.stransform import s_transform as s_transform

__version__: str
