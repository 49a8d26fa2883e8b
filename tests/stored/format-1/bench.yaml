name: Simulated bench

# Nothing is ever commanded past these.
limits:
  bath_temperature: 110 degC   # fluid and substrates; the bath's cut-out must be set no higher
  circuit_voltage: 0.1 V       # at the circuits' inputs, after the divider

# Accuracies are data-sheet limits (±). They feed the uncertainty budgets.
instruments:
  bath:
    driver: fluke
    address: simulated
    idle_setpoint: 20 degC
    accuracy: {offset: 0.3 K, gain: 0.3 %}
    uniformity: 0.01 K
  multimeter:
    driver: keysight_34970a
    address: simulated
    cards: [34901A, 34901A, 34901A]
    range: 1 kohm
    accuracy: {reading: 0.01 %, range: 0.001 %}
  generator:
    driver: keysight_33500
    address: simulated
  daq:
    driver: ni_daqmx
    address: simulated
    trigger: PFI0
    range: 5 V
    bits: 12
    accuracy: {gain: 0.1 %, mismatch: 0.02 %, offset: 2 mV}

probe:
  channel: 101
  accuracy: {offset: 0.02 K, gain: 0.04 %}

gauges: gauges.csv
lead_accuracy: 3 %

circuits:
  divider: {ratio: 0.02, accuracy: 0.05 %}
  monitor: ai24
  switch: operator
  gain: 100
  gain_accuracy: 0.05 %
  channels:
    A01: ai0

simulation: {annealed: true, plaque_lag: 20 s}
