"""File formats."""

from ecgcodec.registry import FormatPlugin
from ecgcodec_builtin.formats import recognise, wfdb
from ecgcodec_builtin.formats.options import NpyOptions, TextOptions

PLUGINS = (
    *wfdb.PLUGINS,
    FormatPlugin(
        name="edf",
        id=2,
        summary="EDF, EDF+ and BDF, with mixed rates, annotations and gaps",
        load=f"{__name__}.edf.format:Edf",
        recognise=recognise.edf,
        exports=True,
    ),
    FormatPlugin(
        name="dicom",
        id=3,
        summary="DICOM waveform objects, with every waveform group",
        load=f"{__name__}.dicom.format:Dicom",
        recognise=recognise.dicom,
    ),
    FormatPlugin(
        name="muse",
        id=4,
        summary="GE MUSE XML resting ECGs: rhythm strip and median beats",
        load=f"{__name__}.markup.muse:Muse",
        recognise=recognise.muse,
    ),
    FormatPlugin(
        name="aecg",
        id=5,
        summary="HL7 annotated ECG XML: rhythm strip and median beats",
        load=f"{__name__}.markup.aecg:Aecg",
        recognise=recognise.aecg,
    ),
    FormatPlugin(
        name="philips",
        id=11,
        summary="Philips XML 1.03 and 1.04: rhythm strip and representative beats",
        load=f"{__name__}.markup.philips:Philips",
        recognise=recognise.philips,
    ),
    FormatPlugin(
        name="cardiosoft",
        id=12,
        summary="GE CardioSoft XML: rhythm strips, median beats and full disclosure",
        load=f"{__name__}.markup.cardiosoft:CardioSoft",
        recognise=recognise.cardiosoft,
    ),
    FormatPlugin(
        name="schiller",
        id=13,
        summary="Schiller SEMA XML: rhythm strip and average beats",
        load=f"{__name__}.markup.schiller:Schiller",
        recognise=recognise.schiller,
    ),
    FormatPlugin(
        name="ishne",
        id=6,
        summary="ISHNE Holter recordings",
        load=f"{__name__}.ishne:Ishne",
        recognise=recognise.ishne,
    ),
    FormatPlugin(
        name="text",
        id=7,
        version=2,
        summary="CSV, TSV and the text exports of devices",
        load=f"{__name__}.text.format:Text",
        options=TextOptions,
        recognise=recognise.text,
        exports=True,
    ),
    FormatPlugin(
        name="npy",
        id=8,
        summary="NumPy arrays of integers, or of floats that are integers times a gain",
        load=f"{__name__}.arrays.npy:Npy",
        options=NpyOptions,
        recognise=recognise.npy,
        exports=True,
    ),
)
