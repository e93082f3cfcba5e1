# A first look, in about a minute.
name: quick
variable_sets: [core, ranked]
fractions: [0.1, 0.25]
methods: [SIM, GCT, GCF, GRT, GRF, STACK]
trials: 50
