"""A small feeder for each kind of wiring, with the points that a study must find on it."""

from typing import NamedTuple

from feederflex.grid.feeder import Feeder
from feederflex.grid.survey import survey
from feederflex.inputs import scenario
from support import plain_opendss, point_volts

SOURCE = "New Circuit.small bus1=s basekv=12.47 pu=1.02 r1=0.01 x1=0.1 r0=0.01 x0=0.1\n"
WIRE = "r1=0.3 x1=0.6 r0=0.7 x0=1.8 c1=9 c0=4 units=km normamps=300"
TRUNK = f"{SOURCE}New Line.trunk bus1=s bus2=a length=3 {WIRE}\n"
WYE = f"{TRUNK}New Load.works bus1=a kv=12.47 kw=900 kvar=300\n"
BASES = "Set VoltageBases=[12.47 4.16 0.48 0.208]\nCalcVoltageBases\n"
DROP = "rmatrix=[0.8 | 0.25 0.8] xmatrix=[0.35 | 0.2 0.35] cmatrix=[0 | 0 0] units=km length=0.03"
REGULATED = (
    f"{SOURCE}New Transformer.reg buses=[s r] kvs=[12.47 12.47] kvas=[9000 9000] xhl=0.01\n"
    "New RegControl.reg transformer=reg winding=2 ptratio=60 vreg=124 band=1 bus=a\n"
    f"New Line.trunk bus1=r bus2=a length=8 {WIRE}\n"
    "New Load.works bus1=a kv=12.47 kw=2000 kvar=700 vminpu=0.8\n"
)
FOUR_WIRES = (
    "New LineCode.four nphases=4 units=km cmatrix=[0 | 0 0 | 0 0 0 | 0 0 0 0]\n"
    "~ rmatrix=[0.26 | 0.05 0.26 | 0.05 0.05 0.26 | 0.05 0.05 0.05 0.26]\n"
    "~ xmatrix=[0.78 | 0.7 0.78 | 0.68 0.7 0.78 | 0.7 0.68 0.7 0.78]\n"
)
POLE = "phases=1 windings=3 kvas=[50 50 50] %rs=[0.6 1.2 1.2] xhl=2 xht=2 xlt=1.4"
SERVICE = (
    f"{TRUNK}New Transformer.pole {POLE} buses=[a.1 x.1.0 x.0.2] kvs=[7.2 0.12 0.12]\n"
    f"New Line.drop phases=2 bus1=x.1.2 bus2=h.1.2 {DROP}\n"
)


class Wiring(NamedTuple):
    text: str
    base_v: dict[str, float]
    """Each watched point, by groups that are separated by spaces."""
    site_kw: dict[str, float]
    radial: bool = True


PRIMARY = {"a.1 a.2 a.3": 7200}
WIRINGS = {
    "wye": Wiring(
        f"{WYE}New Line.tap phases=1 bus1=a.2 bus2=b.2 length=1 {WIRE}\n"
        "New Load.farm phases=1 bus1=b.2 kv=7.2 kw=200 pf=0.9\n",
        {"a.1 a.2 a.3 b.2": 7200},
        {"a.1 a.2 a.3": 300, "b.2": 200},
    ),
    "delta loads on four wires": Wiring(
        f"{WYE}New Load.mill bus1=a conn=delta kv=12.47 kw=600 pf=0.9\n"
        "New Load.pump phases=1 bus1=a.1.3 conn=delta kv=12.47 kw=100 pf=0.9\n",
        PRIMARY | {"a.1.2 a.2.3 a.3.1": 12470},
        {"a.1 a.2 a.3 a.3.1": 300, "a.1.2 a.2.3": 200},
    ),
    "three-wire delta": Wiring(
        f"{TRUNK}New Transformer.t buses=[a d] conns=[delta delta] kvs=[12.47 4.16]"
        f" kvas=[3000 3000] xhl=4\nNew Line.on bus1=d bus2=e length=1 {WIRE}\n"
        f"New Line.tap phases=2 bus1=e.2.3 bus2=f.2.3 length=0.5 {WIRE}\n"
        "New Load.one phases=1 bus1=e.1.2 conn=delta kv=4.16 kw=300 pf=0.9\n"
        "New Load.two phases=1 bus1=f.3.2 kv=4.16 kw=100 pf=0.9\n",
        {"a.1.2 a.2.3 a.3.1": 12470, "d.1.2 d.2.3 d.3.1 e.1.2 e.2.3 e.3.1 f.2.3": 4160},
        {"e.1.2": 300, "f.2.3": 100},
    ),
    "delta with a grounded corner": Wiring(
        f"{TRUNK}New Transformer.t buses=[a d.1.2.0] conns=[delta delta] kvs=[12.47 0.48]"
        " kvas=[300 300] xhl=3\nNew Load.pump bus1=d.1.2.0 conn=delta kv=0.48 kw=90 pf=0.9\n",
        {"a.1.2 a.2.3 a.3.1": 12470, "d.1 d.2 d.1.2": 480},
        {"d.1 d.2 d.1.2": 30},
    ),
    "four-wire delta with a high leg": Wiring(
        f"{TRUNK}New Transformer.light {POLE} buses=[a.1 x.1.0 x.0.2] kvs=[7.2 0.12 0.12]\n"
        "New Transformer.power phases=1 buses=[a.2 x.2.3] kvs=[7.2 0.24] kvas=[25 25] xhl=2\n"
        "New Load.lamps phases=1 bus1=x.1 kv=0.12 kw=4\n"
        "New Load.motor bus1=x conn=delta kv=0.24 kw=15 pf=0.85\n",
        PRIMARY | {"x.1 x.2": 120, "x.3": 208, "x.1.2 x.2.3 x.3.1": 240},
        {"x.1.2": 9, "x.2.3 x.3.1": 5},
    ),
    "split phase, a load on each leg": Wiring(
        f"{SERVICE}New Load.one phases=1 bus1=h.1 kv=0.12 kw=6\n"
        "New Load.two phases=1 bus1=h.2 kv=0.12 kw=4\n",
        PRIMARY | {"x.1 x.2 h.1 h.2": 120, "h.1.2": 240},
        {"h.1.2": 10},
    ),
    "split phase, a two-phase load": Wiring(
        f"{SERVICE}New Load.house phases=2 bus1=h.1.2 kv=0.208 kw=10\n",
        PRIMARY | {"x.1 x.2 h.1 h.2": 120, "h.1.2": 240},
        {"h.1.2": 10},
    ),
    "split phase, a load across the legs": Wiring(
        f"{SERVICE}New Load.house phases=1 bus1=h.1.2 conn=delta kv=0.24 kw=10\n",
        PRIMARY | {"x.1 x.2 h.1 h.2": 120, "h.1.2": 240},
        {"h.1.2": 10},
    ),
    "split phase, fed from two phases": Wiring(
        f"{TRUNK}New Transformer.pole {POLE} buses=[a.2.3 h.1.0 h.0.2] kvs=[12.47 0.12 0.12]"
        " conns=[delta wye wye]\nNew Load.house phases=2 bus1=h.1.2 kv=0.208 kw=10\n",
        {"a.1.2 a.2.3 a.3.1": 12470, "h.1 h.2": 120, "h.1.2": 240},
        {"h.1.2": 10},
    ),
    "split phase, as two transformers": Wiring(
        f"{TRUNK}New Transformer.one phases=1 buses=[a.3 h.1.0] kvs=[7.2 0.12] kvas=[25 25] xhl=2\n"
        "New Transformer.two like=one buses=[a.3 h.0.2]\n"
        "New Load.house phases=1 bus1=h.1.2 kv=0.24 kw=10\n",
        PRIMARY | {"h.1 h.2": 120, "h.1.2": 240},
        {"h.1.2": 10},
    ),
    "split phase, with its neutral wire": Wiring(
        f"{TRUNK}New Transformer.pole {POLE} buses=[a.1 x.1.4 x.4.2] kvs=[7.2 0.12 0.12]\n"
        "New Reactor.rod phases=1 bus1=x.4 r=10 x=0\n"
        "New Line.drop bus1=x.1.2.4 bus2=h.1.2.4 r1=0.6 x1=0.1 r0=0.6 x0=0.1 length=0.03\n"
        "New Load.one phases=1 bus1=h.1.4 kv=0.12 kw=6\n"
        "New Load.two phases=1 bus1=h.2.4 kv=0.12 kw=4\n",
        PRIMARY | {"x.1.4 x.2.4 h.1.4 h.2.4": 120, "h.1.2": 240},
        {"h.1.2": 10},
    ),
    "split phase, with its neutral on node 3": Wiring(
        f"{TRUNK}New Transformer.pole {POLE} buses=[a.1 x.1.3 x.3.2] kvs=[7.2 0.12 0.12]\n"
        "New Reactor.rod phases=1 bus1=x.3 r=10 x=0\n"
        "New Line.drop bus1=x bus2=h r1=0.6 x1=0.1 r0=0.6 x0=0.1 length=0.03\n"
        "New Load.one phases=1 bus1=h.1.3 kv=0.12 kw=6\n"
        "New Load.two phases=1 bus1=h.2.3 kv=0.12 kw=4\n",
        PRIMARY | {"x.3.1 x.2.3 h.3.1 h.2.3": 120, "h.1.2": 240},
        {"h.1.2": 10},
    ),
    "split phase, as one 240 V winding": Wiring(
        f"{TRUNK}New Transformer.pole phases=1 buses=[a.2 h.2] kvs=[7.2 0.24] kvas=[25 25] xhl=2\n"
        "New Load.house phases=1 bus1=h.2 kv=0.24 kw=10\n",
        PRIMARY | {"h.2": 240},
        {"h.2": 10},
    ),
    "split phase, as a 240 V winding with no ground": Wiring(
        f"{TRUNK}New Transformer.pole phases=1 buses=[a.2 h.1.2] kvs=[7.2 0.24] kvas=[25 25]"
        " xhl=2\nNew Load.house phases=1 bus1=h.1.2 kv=0.24 kw=10\n",
        PRIMARY | {"h.1.2": 240},
        {"h.1.2": 10},
    ),
    "an explicit neutral": Wiring(
        f"{TRUNK}{FOUR_WIRES}New Transformer.t buses=[a x.1.2.3.4] conns=[delta wye]"
        " kvs=[12.47 0.4] kvas=[250 250] xhl=4\nNew Reactor.rod phases=1 bus1=x.4 r=5 x=0\n"
        "New Line.street bus1=x.1.2.3.4 bus2=h.1.2.3.4 linecode=four length=0.2\n"
        "New Load.one phases=1 bus1=h.1.4 kv=0.231 kw=20\n"
        "New Load.shop bus1=h.1.2.3.4 kv=0.4 kw=15\n",
        {"a.1.2 a.2.3 a.3.1": 12470, "x.1.4 x.2.4 x.3.4 h.1.4 h.2.4 h.3.4": 231},
        {"h.1.4": 25, "h.2.4 h.3.4": 5},
    ),
    "an explicit neutral with no ground": Wiring(
        f"{TRUNK}{FOUR_WIRES}New Transformer.t buses=[a x.1.2.3.4] conns=[delta wye]"
        " kvs=[12.47 0.4] kvas=[250 250] xhl=4\n"
        "New Line.street bus1=x.1.2.3.4 bus2=h.1.2.3.4 linecode=four length=0.2\n"
        "New Load.one phases=1 bus1=h.1.4 kv=0.231 kw=20\n",
        {"a.1.2 a.2.3 a.3.1": 12470, "x.1.4 x.2.4 x.3.4 h.1.4 h.2.4 h.3.4": 231},
        {"h.1.4": 20},
    ),
    "a neutral from the source": Wiring(
        f"New Circuit.street bus1=s basekv=0.4 isc3=1e5 isc1=1e5\n{FOUR_WIRES}"
        "New Reactor.rod phases=1 bus1=s.4 bus2=s.0 r=0 x=1e-10\n"
        "New Line.street bus1=s.1.2.3.4 bus2=h.1.2.3.4 linecode=four length=0.2\n"
        "New Load.one phases=1 bus1=h.3.4 kv=0.231 kw=20\n",
        {"h.1.4 h.2.4 h.3.4": 231},
        {"h.3.4": 20},
    ),
    "a neutral on node 2 of a lateral": Wiring(
        f"{WYE}New Line.tap phases=2 bus1=a.1.0 bus2=b.1.2 length=1 {WIRE}\n"
        "New Load.farm phases=1 bus1=b.1.2 kv=7.2 kw=200\n",
        {"a.1 a.2 a.3 b.1.2": 7200},
        {"a.1 a.2 a.3": 300, "b.1.2": 200},
    ),
    "a phase on node 4": Wiring(
        f"{WYE}New Line.tap phases=1 bus1=a.2 bus2=b.4 length=1 {WIRE}\n"
        "New Load.farm phases=1 bus1=b.4 kv=7.2 kw=200\n",
        {"a.1 a.2 a.3 b.4": 7200},
        {"a.1 a.2 a.3": 300, "b.4": 200},
    ),
    "a load with a floating star point": Wiring(
        f"{TRUNK}New Load.motor bus1=a.1.2.3.4 kv=12.47 kw=900 model=2\n"
        "New Capacitor.bank bus1=a bus2=a.5.5.5 kv=12.47 kvar=300\n",
        {"a.1.2 a.2.3 a.3.1": 12470},
        {"a.1.2 a.2.3 a.3.1": 300},
    ),
    "a bank with a floating star point": Wiring(
        f"{WYE}New Transformer.t buses=[a.1.2.3.4 d] conns=[wye delta] kvs=[12.47 0.48]"
        " kvas=[300 300] xhl=3\nNew Load.pump bus1=d conn=delta kv=0.48 kw=90 pf=0.9\n",
        PRIMARY | {"d.1.2 d.2.3 d.3.1": 480},
        {"a.1 a.2 a.3": 300, "d.1.2 d.2.3 d.3.1": 30},
    ),
    "a transformer written from its low side": Wiring(
        f"{WYE}New Transformer.t buses=[x a] kvs=[0.48 12.47] kvas=[300 300] xhl=3\n"
        "New Load.shop bus1=x kv=0.48 kw=90\n",
        PRIMARY | {"x.1 x.2 x.3": 277},
        {"a.1 a.2 a.3": 300, "x.1 x.2 x.3": 30},
    ),
    "one phase only": Wiring(
        "New Circuit.single phases=1 bus1=s.1 basekv=7.2 r1=0.01 x1=0.1 r0=0.01 x0=0.1\n"
        f"New Line.out phases=1 bus1=s.1 bus2=a.1 length=3 {WIRE}\n"
        "New Load.farm phases=1 bus1=a.1 kv=7.2 kw=300\n",
        {"a.1": 7200},
        {"a.1": 300},
    ),
    "single-wire earth return": Wiring(
        f"{WYE}New Transformer.isolating phases=1 buses=[a.1.2 w.1] kvs=[12.47 19.1]"
        f" kvas=[200 200] xhl=3\nNew Line.out phases=1 bus1=w.1 bus2=f.1 length=20 {WIRE}\n"
        "New Load.farm phases=1 bus1=f.1 kv=19.1 kw=50\n",
        PRIMARY | {"w.1 f.1": 19100},
        {"a.1 a.2 a.3": 300, "f.1": 50},
    ),
    "a load at the source": Wiring(
        f"{WYE}New Load.station phases=1 bus1=s.1 kv=7.2 kw=50\n",
        {"s.1 s.2 s.3 a.1 a.2 a.3": 7200},
        {"a.1 a.2 a.3": 300, "s.1": 50},
    ),
    "a mesh": Wiring(
        f"{WYE}New Line.out bus1=s bus2=b length=2 {WIRE}\n"
        f"New Line.tie bus1=b bus2=a length=2 {WIRE}\n",
        PRIMARY | {"b.1 b.2 b.3": 7200},
        {"a.1 a.2 a.3": 300},
        radial=False,
    ),
    "two sources": Wiring(
        f"{WYE}New Vsource.far bus1=t basekv=12.47 pu=1.02 r1=0.01 x1=0.1 r0=0.01 x0=0.1\n"
        f"New Line.tie bus1=t bus2=a length=5 {WIRE}\n",
        PRIMARY,
        {"a.1 a.2 a.3": 300},
        radial=False,
    ),
    "a mesh with its tie open": Wiring(
        f"{WYE}New Line.out bus1=s bus2=b length=2 {WIRE}\n"
        "New Line.tie bus1=b bus2=a switch=yes\nOpen Line.tie 2\n",
        PRIMARY | {"b.1 b.2 b.3": 7200},
        {"a.1 a.2 a.3": 300},
    ),
    "dead sections": Wiring(
        f"{WYE}New Line.open bus1=a bus2=b switch=yes\nOpen Line.open term=1\n"
        f"New Line.beyond bus1=b bus2=c length=1 {WIRE}\nNew Load.cut bus1=c kv=12.47 kw=90\n"
        "New Capacitor.cut bus1=c kv=12.47 kvar=300\n"
        "New CapControl.cut capacitor=cut element=Line.beyond type=voltage on=118 off=126\n"
        "New Line.off bus1=a bus2=d switch=yes enabled=no\nNew Load.off bus1=d kv=12.47 kw=90\n"
        "New Load.stray bus1=nowhere kv=12.47 kw=90\n",
        PRIMARY,
        {"a.1 a.2 a.3": 300},
    ),
    "one phase open": Wiring(
        f"{WYE}New Line.fuses bus1=a bus2=b switch=yes\nOpen Line.fuses 1 2\n"
        f"New Line.on bus1=b bus2=c length=1 {WIRE}\n"
        "New Load.live phases=1 bus1=c.1 kv=7.2 kw=90\n"
        "New Load.dead phases=1 bus1=c.2 kv=7.2 kw=90\n",
        PRIMARY | {"b.1 b.3 c.1 c.3": 7200},
        {"a.1 a.2 a.3": 300, "c.1": 90},
    ),
}


def ungrouped(groups):
    return {name: value for names, value in groups.items() for name in names.split()}


def write(folder, text, name="Master.dss"):
    file = folder / name
    file.parent.mkdir(parents=True, exist_ok=True)
    file.write_text(text, "utf-8")
    return file


def load(master, connections=(), **keys):
    """A running feeder from a master file or a shipped name. `connections` may be "sites"."""
    settings = scenario.Feeder(master=str(master), **keys)
    model = survey(settings)
    if connections == "sites":
        connections = [site.point for site in model.sites]
    return Feeder(model, settings, connections)


def notes(feeder):
    return "\n".join(feeder.model.notes)


def head_kw(feeder, controls=False):
    return feeder.solve(controls).head_kva.real.sum()


def gap_pu(feeder, dss):
    """The largest difference from the solution that plain OpenDSS holds."""
    model = feeder.model
    return abs(point_volts(dss, model.points) / model.base_v - feeder.solve().v_pu).max()


def solved_plainly(master, *commands):
    dss = plain_opendss(master)
    for command in ("Set Tolerance=1e-8 MaxIterations=300 MaxControlIter=100", *commands, "Solve"):
        dss.Text.Command(command)
    return dss


def fingerprint(folder):
    return {
        path: (path.stat().st_mtime_ns, path.is_file() and path.read_bytes())
        for path in [folder, *folder.rglob("*")]
    }
