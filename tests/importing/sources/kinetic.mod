TITLE A scheme with a loop, which starts at its equilibrium
NEURON { SUFFIX kinetic  USEION k READ ek WRITE ik }
PARAMETER { gbar = 0.01 (S/cm2) }
ASSIGNED { v (mV)  ek (mV)  ik (mA/cm2)  a (/ms)  b (/ms) }
STATE { c1 c2 o i }
INITIAL { SOLVE scheme STEADYSTATE sparse }
BREAKPOINT {
    SOLVE scheme METHOD sparse
    ik = gbar * o * (v - ek)
}
KINETIC scheme {
    a = 0.3 * exp((v + 30) / 25)
    b = 0.2 * exp(-(v + 30) / 30)
    ~ c1 <-> c2 (2 * a, b)
    ~ c2 <-> o (a, 2 * b)
    ~ o <-> i (0.04, 0.002)
    ~ i <-> c1 (b / 50, 0.001)
    CONSERVE c1 + c2 + o + i = 1
}
