"""Where a feeder's regulators and switched capacitors stand, and the commands that move them."""

from feederflex.grid.engine import Engine
from feederflex.grid.script import quoted


class Controls:
    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        autos = set(engine.each_named("autotrans"))
        self._windings: dict[str, int] = {}
        for control in engine.each("RegControls"):
            name = control.Transformer().lower()
            kind = "autotrans" if f"autotrans.{name}" in autos else "transformer"
            self._windings[f"{kind}.{name}"] = control.TapWinding()
        self._capacitors = sorted(
            {f"capacitor.{control.Capacitor().lower()}" for control in engine.each("CapControls")}
        )
        self.names = [*self._windings, *self._capacitors]

    def positions(self) -> dict[str, float]:
        """Each regulator's tap ratio, and each switched capacitor's steps as a number's bits."""
        dss, found = self._engine.dss, {}
        for name, winding in self._windings.items():
            if name.startswith("autotrans."):
                dss.Circuit.SetActiveElement(name)
                found[name] = self._engine.numbers("taps")[winding - 1]
            else:
                dss.Transformers.Name(name.partition(".")[2])
                dss.Transformers.Wdg(winding)
                found[name] = dss.Transformers.Tap()
        for name in self._capacitors:
            dss.Capacitors.Name(name.partition(".")[2])
            steps = sum(int(on) << bit for bit, on in enumerate(dss.Capacitors.States()))
            found[name] = 0.0 if dss.CktElement.IsOpen(1, 0) else float(steps)
        return found

    def commands(self, name: str, value: float) -> list[str]:
        if name in self._windings:
            return [f"Edit {quoted(name)} wdg={self._windings[name]} tap={float(value)!r}"]
        capacitors = self._engine.dss.Capacitors
        capacitors.Name(name.partition(".")[2])
        states = " ".join(str(int(value) >> bit & 1) for bit in range(capacitors.NumSteps()))
        # A control opens the terminal with the last step, and reads its state from that.
        return [
            f"Edit {quoted(name)} states=[{states}]",
            f"{'Close' if value else 'Open'} {quoted(name)} 1",
        ]
