TITLE Gates that take their own steps: two exactly, and one by backward Euler
NEURON { SUFFIX procedure  USEION na READ ena WRITE ina }
PARAMETER { gbar = 0.05 (S/cm2) }
ASSIGNED { v (mV)  dt (ms)  ena (mV)  ina (mA/cm2)  minf  hinf  mexp  hexp }
STATE { m h s }
INITIAL {
    rates(v)
    m = minf
    h = hinf
    s = 1
}
BREAKPOINT {
    SOLVE advance
    ina = gbar * m^3 * h * s * (v - ena)
}
PROCEDURE advance() {
    rates(v)
    m = m + mexp * (minf - m)
    h = hinf + (h - hinf) * hexp
    s = (s + dt * 0.01) / (1 + dt * (0.01 + 0.05 * minf))
}
PROCEDURE rates(v (mV)) {
    LOCAL back
    back = -dt * 1.5
    minf = 1 / (1 + exp(-(v + 35) / 7))
    hinf = 1 / (1 + exp((v + 55) / 9))
    mexp = 1 - exp(back / (1 + 2 * minf))
    hexp = exp(back / 25)
}
