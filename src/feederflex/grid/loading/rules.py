"""What a feeder's files may ask for. Whatever is not listed as kept never reaches the engine."""


def _set(text: str) -> frozenset[str]:
    return frozenset(text.split())


# Commands, beyond those that define objects, set options and include files.
KEPT_COMMANDS = _set(
    "allocateloads calcvoltagebases makebuslist makeposseq reconductor remove reprocessbuses"
    " setkvbase setloadandgenkv"
)
NEED_METERS = _set("allocateloads reconductor remove")
SOLVES = _set("solve solveall")
WITHOUT_EFFECT = _set(
    "addbusmarker buildy clearbusmarkers giscoords init interpolate quit reset uuids wait"
)
"""Left out with no note. Every other command that is left out has one."""
NEWER_COMMANDS = _set("addmarker aggregateprofiles fncspublish gis helicspublish tear_circuit")
"""Commands of other OpenDSS versions that do not change the circuit."""

KEPT_OPTIONS = _set(
    "%normal allocationfactors cfactors earthmodel genmult loadmult longlinecorrection"
    " numallociterations voltagebases"
)
NOTED_OPTIONS = _set("%growth cktmodel loadmodel seasonrating year")
"""They would change OpenDSS's answer, so leaving them out has a note."""

KEPT_CLASSES = _set(
    "autotrans capacitor capcontrol cndata energymeter fault generator growthshape indmach012"
    " isource line linecode linegeometry linespacing load loadshape priceshape pvsystem reactor"
    " regcontrol sensor spectrum storage transformer tsdata tshape vsource wiredata xfmrcode"
    " xycurve"
)
BUILT_IN = {"loadshape": ("default",), "growthshape": ("default",)}
METERS = _set("energymeter sensor")
SWITCHES = _set("fuse recloser relay swtcontrol")
DISPATCHERS = _set("espvlcontrol expcontrol gendispatcher invcontrol storagecontroller")
UNUSED_CLASSES = _set("dynamicexp monitor tcc_curve")

LIBRARIES = _set("dynadata dynadll shaftdata shaftmodel userdata usermodel")
UNUSED_PROPERTIES = _set("debugtrace dynamiceq dynout eventlog memorymapping zonelist")
RENAMED = {"pctpmpp": "%pmpp", "kvarlimit": "kvarmax"}
"""Properties of inverters, by the names that they had before OpenDSS 9."""

# The arrays that the columns of a class's csvfile, sngfile or dblfile fill.
FILE_COLUMNS = {
    "loadshape": ("mult",),
    "tshape": ("temp",),
    "priceshape": ("price",),
    "xycurve": ("xarray", "yarray"),
    "growthshape": ("year", "mult"),
    "spectrum": ("harmonic", "%mag", "angle"),
}
FILE_PROPERTIES = _set("csvfile dblfile pqcsvfile sngfile")

RATINGS = _set("kva kvas normamps normhkva")
DEFAULT_AMPS = {"normamps": "400", "emergamps": "600"}
TEMPLATES = {"like": "", "linecode": "linecode", "xfmrcode": "xfmrcode"}
"""Properties that copy an object of another class, or of the same one, with its rating."""
POSITIONS = _set("states tap tapnum taps")
