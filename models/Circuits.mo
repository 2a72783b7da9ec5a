package Circuits "A small library of electrical components"
  connector Pin
    Real v(unit = "V") "Potential";
    flow Real i(unit = "A") "Current into the component";
  end Pin;

  partial model TwoPin
    Pin p, n;
    Real v(unit = "V") = p.v - n.v;
    Real i(unit = "A") = p.i;
  equation
    p.i + n.i = 0;
  end TwoPin;

  model Ground
    Pin p;
  equation
    p.v = 0;
  end Ground;

  model Resistor
    extends TwoPin;
    parameter Real R(unit = "Ohm") = 1;
  equation
    v = R*i;
  end Resistor;

  model Capacitor
    extends TwoPin(v(start = 0, fixed = true));
    parameter Real C(unit = "F") = 1;
  equation
    C*der(v) = i;
  end Capacitor;

  model Battery "A voltage that is switched on"
    extends TwoPin;
    parameter Real V(unit = "V") = 1;
    parameter Real on(unit = "s") = 0;
  equation
    v = if time < on then 0 else V;
  end Battery;

  model Transformer "Two coils on one core, with no leakage"
    Pin p1, n1, p2, n2;
    parameter Real L(unit = "H") = 1 "Inductance of the first coil";
    parameter Real n = 1 "Turns of the second coil for each of the first";
  equation
    p1.v - n1.v = L*der(p1.i) + n*L*der(p2.i);
    p2.v - n2.v = n*L*der(p1.i) + n^2*L*der(p2.i);
    p1.i + n1.i = 0;
    p2.i + n2.i = 0;
  end Transformer;
end Circuits;
