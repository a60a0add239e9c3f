"""No coordination: ordinary thermostats, and batteries that serve their own home."""

from feederflex.messages import Setpoints
from feederflex.schemes.common.scheme import Role, Scheme
from feederflex.study import SchemeSettings

SCHEME = Scheme(
    summary="Ordinary thermostats and self-consumption, with no coordination.",
    settings=SchemeSettings,
    roles=lambda study: [Role("hems", sends=(Setpoints,), receives=(), sharded=True)],
)
