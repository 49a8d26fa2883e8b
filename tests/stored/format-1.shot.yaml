name: Flat plate
simulated: true   # remove this for real shots

wall: {material: Pyrex, thermal_product: 1400, thickness: 5 mm}
wall_temperature: 22 degC
current: 5 mA     # V0 follows from this and the calibration's R0
gain: 100

# Each gauge is recorded twice: its amplified voltage, and the output of its analog circuit.
signal: film
channels:
  G01: {position: 40 mm}
  G02: {position: 80 mm}
  G03: {position: 120 mm}
  G04: {position: 160 mm}
  G05: {position: 200 mm}
  G06: {position: 240 mm}
  A01: {signal: analog, gauge: G01, position: 40 mm}
  A02: {signal: analog, gauge: G02, position: 80 mm}
  A03: {signal: analog, gauge: G03, position: 120 mm}
  A04: {signal: analog, gauge: G04, position: 160 mm}
  A05: {signal: analog, gauge: G05, position: 200 mm}
  A06: {signal: analog, gauge: G06, position: 240 mm}

flow:
  recovery_temperature: 85 degC
  density: 2.0 kg/m^3
  velocity: 100 m/s
  specific_heat: 1008 J/(kg K)
  viscosity: 2.05e-5 Pa s

# Limits (±) on what is stated above. They feed the uncertainty budgets.
accuracy:
  thermal_product: 2 %
  wall_temperature: 0.3 K
  recovery_temperature: 0.5 K
  mass_flux: 2 %
  current: 0.2 %
  gain: 0.2 %
  signal: 0.1 %
  circuit_flatness: 0.2 %

limits:
  stanton_ratio: {min: 0.9, max: 1.1}   # against the turbulent flat plate
