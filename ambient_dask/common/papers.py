"""The papers that more than one method follows."""

BAIG = (
    "Baig, A. M., Campillo, M. and Brenguier, F. (2009). Denoising seismic noise cross correlations. "
    "J. Geophys. Res. 114, B08310. doi:10.1029/2008JB006085"
)
SEATS = (
    "Seats, K. J., Lawrence, J. F. and Prieto, G. A. (2012). Improved ambient noise correlation functions using "
    "Welch's method. Geophys. J. Int. 188, 513-523. doi:10.1111/j.1365-246X.2011.05263.x"
)
HADZIIOANNOU = (
    "Hadziioannou, C., Larose, E., Baig, A., Roux, P. and Campillo, M. (2011). Improving temporal resolution in "
    "ambient noise monitoring of seismic wave speed. J. Geophys. Res. 116, B07304. doi:10.1029/2011JB008200"
)
TIAN = (
    "Tian, Y. and Ritzwoller, M. H. (2017). Improving ambient noise cross-correlations in the noisy ocean bottom "
    "environment of the Juan de Fuca plate. Geophys. J. Int. 210, 1787-1805. doi:10.1093/gji/ggx281"
)
