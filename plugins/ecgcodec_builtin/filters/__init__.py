"""The filters of Alemayehu (2008), Gao (2003), and Lascu and Lascu."""

from ecgcodec.registry import FilterPlugin
from ecgcodec_builtin.filters import options as o


def _plugin(name: str, worker: str, options: type, summary: str) -> FilterPlugin:
    return FilterPlugin(name=name, summary=summary, load=f"{__name__}.{worker}", options=options)


PLUGINS = (
    _plugin("notch", "averages:Notch", o.NotchOptions, "Wide notch at the mains frequency"),
    _plugin("lowpass", "averages:Lowpass", o.BinomialOptions, "Binomial low-pass, 1 4 6 4 1"),
    _plugin("smooth", "averages:Smooth", o.BinomialOptions, "Binomial low-pass, 1 2 1"),
    _plugin("highpass", "averages:Highpass", o.HighpassOptions, "Subtracts a moving average"),
    _plugin("bandpass", "averages:Bandpass", o.BandpassOptions, "1 to 16 Hz, null at the mains"),
    _plugin("butterworth", "designs:Butterworth", o.ButterworthOptions, "IIR without ripple"),
    _plugin("chebyshev1", "designs:Chebyshev1", o.Chebyshev1Options, "IIR, ripple in pass band"),
    _plugin("chebyshev2", "designs:Chebyshev2", o.Chebyshev2Options, "IIR, ripple in stop band"),
    _plugin("elliptic", "designs:Elliptic", o.EllipticOptions, "IIR, ripple in both bands"),
    _plugin("remez", "designs:Remez", o.FirOptions, "Equiripple FIR low-pass"),
    _plugin("fir-window", "designs:FirWindow", o.FirOptions, "Hamming-window FIR low-pass"),
    _plugin("fir-sampled", "designs:FirSampled", o.FirOptions, "Frequency-sampled FIR low-pass"),
    _plugin("yulewalk", "designs:Yulewalk", o.YulewalkOptions, "Yule-Walker IIR low-pass"),
    _plugin("median", "median:Median", o.MedianOptions, "Running median, against spikes"),
    _plugin("lms", "lms:Lms", o.LmsOptions, "Self-tuning canceller of hum and baseline wander"),
    _plugin("wiener", "wiener:Wiener", o.WienerOptions, "Wiener filter fitted to the recording"),
    _plugin(
        "synchronized-average",
        "synchronized:SynchronizedAverage",
        o.AverageOptions,
        "Averages each beat with the neighbours that look like it",
    ),
)
