model Line "A battery charges a line of N cells"
  import Circuits.*;
  parameter Integer N = 3;
  Battery battery;
  Resistor wire[N](each R = 2);
  Capacitor cell[N](C = {1/k for k in 1:N});
  Ground ground;
equation
  connect(battery.p, wire[1].p);
  connect(battery.n, ground.p);
  for k in 1:N loop
    connect(wire[k].n, cell[k].p);
    connect(cell[k].n, ground.p);
  end for;
  connect(wire[1:N - 1].n, wire[2:N].p);
end Line;
