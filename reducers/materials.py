"""Nominal properties of common substrates near 20 °C. Batches differ by tens of per cent."""

from __future__ import annotations

import math
from dataclasses import dataclass

from .walls import Layer


@dataclass(frozen=True)
class Material:
    """Density in kg/m³, specific heat in J/(kg K), conductivity in W/(m K), and how far to trust them."""

    name: str
    density: float
    specific_heat: float
    conductivity: float
    standing: str

    @property
    def volumetric_heat_capacity(self) -> float:
        return self.density * self.specific_heat

    @property
    def thermal_product(self) -> float:
        return math.sqrt(self.conductivity * self.volumetric_heat_capacity)

    @property
    def diffusivity(self) -> float:
        return self.conductivity / self.volumetric_heat_capacity

    def layer(self, thickness: float = math.inf) -> Layer:
        return Layer(thickness, self.conductivity, self.volumetric_heat_capacity)


_QUARTZ_STANDING = "handbook; Ligrani gives a thermal product of 1530 at 20 °C, rising to 1750 at 100 °C"
MATERIALS = (
    Material("Fused quartz", 2200, 740, 1.38, _QUARTZ_STANDING),
    Material("Macor", 2520, 790, 1.46, "data sheet; Ligrani measured a thermal product of 2050 when fired"),
    Material("Pyrex 7740", 2230, 753, 1.1, "data sheet; others give a specific heat of up to 840"),
    Material("Kapton HN", 1420, 1090, 0.12, "data sheet"),
    Material("Perspex", 1190, 1450, 0.19, "data sheet; Guo treats Upilex and glue as the same"),
    Material("Aluminium 6061", 2700, 896, 167, "handbook"),
)
_OTHER_NAMES = {
    "quartz": "fusedquartz",
    "silica": "fusedquartz",
    "fusedsilica": "fusedquartz",
    "pyrex": "pyrex7740",
    "kapton": "kaptonhn",
    "pmma": "perspex",
    "acrylic": "perspex",
    "plexiglas": "perspex",
    "aluminium": "aluminium6061",
    "aluminum": "aluminium6061",
    "aluminum6061": "aluminium6061",
}


def material(name: str) -> Material:
    """The nominal material of this name. Case and spaces do not matter, and "quartz" or "pyrex" will do."""
    key = _folded(str(name))
    for candidate in MATERIALS:
        if _folded(candidate.name) == _OTHER_NAMES.get(key, key):
            return candidate
    raise ValueError(f"no material is called {name!r}. Choose from: {', '.join(m.name for m in MATERIALS)}")


def _folded(name: str) -> str:
    return "".join(filter(str.isalnum, name.casefold()))
