TITLE A calcium channel with the GHK current, a shifted voltage, a 0/0 and a branch
NEURON { SUFFIX derivative  USEION ca READ cai, cao WRITE ica  RANGE p }
UNITS { FARADAY = (faraday) (coulomb)  R = (k-mole) (joule/degC) }
PARAMETER { p = 2e-4 (cm/s)  shift = 3 (mV) }
ASSIGNED { v (mV)  celsius (degC)  cai (mM)  cao (mM)  ica (mA/cm2)  minf  mtau (ms)  hinf  htau (ms)  q }
STATE { m h }
INITIAL {
    q = 2.5^((celsius - 10) / 10)
    rates(v + shift)
    m = minf
    h = hinf
}
BREAKPOINT {
    SOLVE gates METHOD cnexp
    ica = p * m^2 * h * ghk(v)
}
DERIVATIVE gates {
    rates(v + shift)
    m' = (minf - m) / mtau
    h' = (hinf - h) / htau
}
PROCEDURE rates(v (mV)) {
    LOCAL a, b
    a = 0.05 * (v + 27) / (1 - exp(-(v + 27) / 4))
    b = 0.9 * exp(-(v + 75) / 17)
    minf = a / (a + b)
    mtau = 1 / (a + b) / q
    hinf = 1 / (1 + exp((v + 45) / 8))
    if (v < -50) { htau = 30 / q } else { htau = (10 + 20 * exp(-(v + 50) / 15)) / q }
}
FUNCTION ghk(v (mV)) {
    LOCAL z
    z = 2e-3 * FARADAY * v / (R * (celsius + 273.15))
    ghk = 2e-3 * FARADAY * (cai * ratio(-z) - cao * ratio(z))
}
FUNCTION ratio(z) {
    if (fabs(z) < 1e-4) { ratio = 1 - z / 2 } else { ratio = z / (exp(z) - 1) }
}
